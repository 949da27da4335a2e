package multicast

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// Any message may be a burst or a datagram of nearly 64 KiB, and what
	// does not fit its slot is lost.
	slotSize = 64 << 10
	slots    = 12

	// Receive reads no further once it has this many, or its buffer is full.
	enoughMessages = 256
	// A longer message is not worth moving.
	smallMessage = slotSize / 4
)

// A Datagram is one received UDP payload.
type Datagram struct {
	// From is the sender's own socket: a burst sent there reaches it.
	From netip.AddrPort
	Data []byte
}

// Receive blocks until datagrams have arrived, for a joined group or for the
// endpoint's own socket, and returns a batch of them. Those of one group keep
// their order of arrival. The result is valid until the next call, so only
// one goroutine may receive. After Close the error is [net.ErrClosed].
func (e *Endpoint) Receive() ([]Datagram, error) {
	err := e.poller.wait(e.attempt)
	got := e.got
	e.got = collected{}
	if err == nil {
		return got.batch, got.err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, net.ErrClosed
	}
	return nil, e.receiveError(err)
}

// collected is the outcome of tryReceive.
type collected struct {
	batch []Datagram
	err   error
}

// tryReceive reports whether there is something to return.
func (e *Endpoint) tryReceive(uintptr) bool {
	for {
		batch, idle, err := e.collect()
		e.got = collected{batch, err}
		if batch != nil || err != nil {
			return true
		}
		if idle {
			return false
		}
	}
}

func (e *Endpoint) receiveError(err error) error {
	return fmt.Errorf("multicast: receive on %s: %w", e.config.Interface.Name, err)
}

// collect reads what has arrived, without blocking. It reports idle if no
// socket had anything; a batch may also be empty because all were strays.
func (e *Endpoint) collect() (batch []Datagram, idle bool, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, false, net.ErrClosed
	}
	ready, err := e.poller.ready()
	if err != nil {
		return nil, false, e.receiveError(err)
	}
	if len(ready) == 0 {
		return nil, true, nil
	}
	if e.inbox == nil {
		e.inbox = &inbox{buffer: make([]byte, slots*slotSize)}
	}
	// After an error, what was read stays in the inbox for the next batch.
	if err := e.fillInbox(ready); err != nil {
		return nil, false, e.receiveError(err)
	}
	return e.inbox.take(), false, nil
}

// fillInbox drains the sockets. In bulk, it mutes the one that had the most, unless more is waiting.
func (e *Endpoint) fillInbox(sockets []*socket) error {
	in := e.inbox
	var busiest *socket
	most := 0
	// The first socket may fill the batch, so each takes its turn at being first.
	in.turn++
	for i := range uint(len(sockets)) {
		s := sockets[(in.turn+i)%uint(len(sockets))]
		before := in.octets
		if err := e.drain(s); err != nil {
			return err
		}
		if n := in.octets - before; n > most {
			busiest = s
			most = n
		}
	}
	wait := e.moderator.note(time.Now(), in.octets)
	switch muted := e.poller.muted; {
	case muted != nil && !slices.Contains(sockets, muted):
		return nil // Its time has yet to come.
	case wait == 0 || busiest == nil || in.full():
		return e.poller.unmute()
	}
	return e.poller.mute(busiest, wait)
}

// drain moves messages from s to the inbox until s is empty or the batch is full.
func (e *Endpoint) drain(s *socket) error {
	in := e.inbox
	for read := 0; read < enoughMessages && !in.full(); {
		msgs := in.vacancies()
		start := in.used
		n, errno := recvmmsg(s.fd, msgs)
		if errno == unix.EAGAIN {
			return nil
		}
		if errno != 0 {
			return os.NewSyscallError("recvmmsg", errno)
		}
		for i := range n {
			v := &in.envelopes[i]
			a := v.arrival(&msgs[i])
			m := message{from: v.name.addrPort(e.config.Interface), length: int(msgs[i].n), segmentSize: a.segmentSize}
			if s != e.own && !e.joined(s, a, m.from.Addr()) {
				e.strays += uint64(m.datagrams())
				continue
			}
			in.keep(m, start+i*slotSize)
		}
		if n < len(msgs) {
			return nil
		}
		read += n
	}
	return nil
}

// joined reports whether a was for one of s's groups. A socket bound to the
// wildcard also gets the unicast and broadcast datagrams for its port.
// What two memberships match counts for one, so that it is returned once.
func (e *Endpoint) joined(s *socket, a arrival, from netip.Addr) bool {
	u := subscription{group: netip.AddrPortFrom(a.to, s.port)}
	m := e.groups[u]
	if m == nil {
		u.source = bare(from)
		m = e.groups[u]
	}
	return m != nil && m.socket == s && a.ifindex == e.config.Interface.Index
}

// A message is a datagram, or a burst of them that the kernel merged.
type message struct {
	from                netip.AddrPort
	length, segmentSize int
	offset              int // in the inbox
}

func (m message) datagrams() int {
	if m.segmentSize == 0 {
		return 1
	}
	return (m.length + m.segmentSize - 1) / m.segmentSize
}

// An inbox is the one buffer that all of an endpoint's sockets are read into.
// Small messages are packed at its front as they come, which frees their slots:
// a batch of them is not limited to the number of slots.
type inbox struct {
	buffer    []byte
	used      int
	octets    int // of the messages
	messages  []message
	taken     []Datagram
	turn      uint
	batch     [slots]mmsghdr
	envelopes [slots]envelope
}

func (in *inbox) full() bool {
	return in.used >= len(in.buffer)-slotSize || len(in.messages) >= enoughMessages
}

// vacancies lays out slots over the unused part of the buffer.
func (in *inbox) vacancies() []mmsghdr {
	free := in.buffer[in.used:]
	msgs := in.batch[:len(free)/slotSize]
	for i := range msgs {
		v := &in.envelopes[i]
		v.attach(&msgs[i], free[i*slotSize:][:slotSize], len(v.control))
	}
	return msgs
}

func (in *inbox) keep(m message, offset int) {
	m.offset = offset
	if m.length <= smallMessage {
		m.offset = in.used
		copy(in.buffer[in.used:], in.buffer[offset:][:m.length])
	}
	in.used = m.offset + m.length
	in.octets += m.length
	in.messages = append(in.messages, m)
}

// take empties the inbox, splitting the bursts. It returns nil if there was nothing.
func (in *inbox) take() []Datagram {
	in.taken = in.taken[:0]
	for _, m := range in.messages {
		data := in.buffer[m.offset:][:m.length]
		for range m.datagrams() {
			n := len(data)
			if m.segmentSize > 0 {
				n = min(n, m.segmentSize)
			}
			in.taken = append(in.taken, Datagram{From: m.from, Data: data[:n:n]})
			data = data[n:]
		}
	}
	in.used = 0
	in.octets = 0
	in.messages = in.messages[:0]
	if len(in.taken) == 0 {
		return nil
	}
	return in.taken
}
