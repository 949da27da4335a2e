package stream

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
)

const (
	tick       = time.Millisecond
	senderUser = User(1001)
)

// A network is one sender and its receivers, on virtual time.
type network struct {
	t      *testing.T
	rand   *rand.Rand
	now    time.Time
	sender *Sender
	user   User // the sender's; Everyone while it has none
	hosts  []*host
	sizes  []int // of the messages so far

	port      path // the sender's own, which all that it sends crosses first
	toChannel int  // octets
}

// A host is a receiver, with the paths to it and back. It checks what is delivered.
type host struct {
	*Receiver
	user      User
	down, up  path
	next      int // the message that is due, or -1 for a latecomer before its first
	got, lost int
	lastAt    time.Time
}

// A path keeps order. It drops at random, and what would queue for longer than a gateway lets it.
type path struct {
	loss   float64
	rate   int // octets a second; 0 for any
	freeAt time.Time
	queue  ring.Queue[flight]
}

type flight struct {
	Output
	from User
	at   time.Time
}

func (p *path) put(n *network, from User, out Output) {
	if n.rand.Float64() < p.loss || p.freeAt.Sub(n.now) > 250*time.Millisecond {
		return
	}
	if p.freeAt.Before(n.now) {
		p.freeAt = n.now
	}
	if p.rate > 0 {
		p.freeAt = p.freeAt.Add(time.Duration(len(out.PDU)) * time.Second / time.Duration(p.rate))
	}
	p.queue.Push(flight{out, from, p.freeAt.Add(tick)})
}

func (p *path) arrivals(now time.Time) (all []flight) {
	for p.queue.Len() > 0 && !p.queue.At(0).at.After(now) {
		all = append(all, p.queue.Pop())
	}
	return all
}

func newNetwork(t *testing.T, seed uint64) *network {
	return &network{
		t: t, rand: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0),
		sender: NewSender(7, DefaultDeadline), user: senderUser,
	}
}

func (n *network) add(loss float64, rate int) *host {
	h := &host{user: User(2000 + len(n.hosts)), down: path{loss: loss, rate: rate}, up: path{loss: loss}}
	if len(n.sizes) > 0 {
		h.next = -1
	}
	h.Receiver = NewReceiver(DefaultDeadline, func(d Delivery) { n.delivered(h, d) })
	h.Joined(n.now.Add(-tick), h.user)
	n.hosts = append(n.hosts, h)
	return h
}

func message(number, size int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(number)), size/4+1)[:size]
}

func (n *network) delivered(h *host, d Delivery) {
	if h.next < 0 && d.Lost == 0 {
		h.next = int(binary.BigEndian.Uint32(d.Data))
	}
	if d.Lost > 0 {
		h.next += int(d.Lost)
		h.lost += int(d.Lost)
		return
	}
	if !bytes.Equal(d.Data, message(h.next, n.sizes[h.next])) {
		n.t.Fatalf("user %d: %d octets came in place of message %d", h.user, len(d.Data), h.next)
	}
	h.next++
	h.got++
	h.lastAt = n.now
}

func (n *network) write(size int) {
	n.sender.Write(n.now, message(len(n.sizes), size))
	n.sizes = append(n.sizes, size)
}

// stream writes a message of the given size in each tick.
func (n *network) stream(size int, d time.Duration) {
	for range d / tick {
		n.write(size)
		n.run(tick)
	}
}

func (n *network) decode(f flight) *PDU {
	p, err := Decode(f.PDU)
	if err != nil {
		n.t.Fatal(err)
	}
	return &p
}

func (n *network) run(d time.Duration) {
	for range d / tick {
		n.now = n.now.Add(tick)
		n.serveSender()
		for _, h := range n.hosts {
			n.serve(h)
		}
	}
}

func (n *network) serveSender() {
	for n.user != Everyone {
		outputs, _ := n.sender.Poll(n.now, nil, 64)
		if len(outputs) == 0 {
			break
		}
		for _, out := range outputs {
			n.port.put(n, n.user, out)
		}
	}
	for _, f := range n.port.arrivals(n.now) {
		if f.To == Everyone {
			n.toChannel += len(f.PDU)
		}
		for _, h := range n.hosts {
			if f.To == Everyone || f.To == h.user {
				h.down.put(n, f.from, f.Output)
			}
		}
	}
}

func (n *network) serve(h *host) {
	for _, f := range h.down.arrivals(n.now) {
		h.Handle(n.now, f.from, n.decode(f))
	}
	outputs, _ := h.Poll(n.now, nil)
	for _, out := range outputs {
		h.up.put(n, h.user, out)
	}
	for _, f := range h.up.arrivals(n.now) {
		if f.To == n.user {
			n.sender.Handle(n.now, f.from, n.decode(f))
		}
	}
}

// settle lets all repairs end, and checks that every message was delivered or told of.
func (n *network) settle() {
	n.t.Helper()
	n.run(3 * DefaultDeadline)
	for _, h := range n.hosts {
		if h.next != len(n.sizes) || h.waiting != 0 {
			n.t.Errorf("user %d has come to message %d of %d, and %d octets wait", h.user, h.next, len(n.sizes), h.waiting)
		}
	}
}
