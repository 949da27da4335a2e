package mapnet

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// maxQueued bounds the output. Past it datagrams are dropped, and repaired.
	maxQueued = 16 << 20
	// A failing socket is read again after errorPause, and logged every errorEvery.
	errorPause = 100 * time.Millisecond
	errorEvery = time.Minute
)

func (p *port) subscribe(id reliable.GroupID, n *network) {
	p.routes.Lock()
	defer p.routes.Unlock()
	p.subscribers[id] = append(slices.Clip(p.subscribers[id]), n)
}

func (p *port) unsubscribe(id reliable.GroupID, n *network) {
	p.routes.Lock()
	defer p.routes.Unlock()
	rest := slices.DeleteFunc(slices.Clone(p.subscribers[id]), func(other *network) bool { return other == n })
	if p.subscribers[id] = rest; len(rest) == 0 {
		delete(p.subscribers, id)
	}
}

// A delivery is one island's part of a batch.
type delivery struct {
	to       *network
	arrivals []island.Arrival
}

// read runs until e is closed. It waits for each batch to be handled: the datagrams
// lie in e's buffer, and the only queue is the socket, whose size the senders know.
func (p *port) read(e endpoint) {
	complain := p.complainer("cannot receive datagrams")
	var deliveries []delivery
	var d *delivery
	handled := make(chan struct{}, 1)
	handle := func(now time.Time) {
		d.to.island.Datagrams(now, d.arrivals)
		handled <- struct{}{}
	}
	for {
		datagrams, err := e.Receive()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			complain(err)
			select {
			case <-p.done:
				return
			case <-time.After(errorPause):
			}
		}
		deliveries = p.sort(deliveries[:0], datagrams)
		for i := range deliveries {
			if d = &deliveries[i]; d.to.layer.domain.Post(handle) {
				<-handled
			}
			d.to = nil
		}
	}
}

// sort divides datagrams among the islands that they are for, reusing all's memory.
func (p *port) sort(all []delivery, datagrams []multicast.Datagram) []delivery {
	p.routes.RLock()
	defer p.routes.RUnlock()
	var group reliable.GroupID
	var subscribers []*network
	for i := range datagrams {
		raw := &datagrams[i]
		d, err := reliable.Parse(raw.Data)
		if i == 0 || d.Group != group {
			group, subscribers = d.Group, p.subscribers[d.Group]
		}
		if err != nil || len(subscribers) == 0 {
			p.node.foreign.Add(1)
			continue
		}
		for _, n := range subscribers {
			k := slices.IndexFunc(all, func(d delivery) bool { return d.to == n })
			if k < 0 {
				k, all = len(all), slices.Grow(all, 1)[:len(all)+1]
				all[k] = delivery{n, all[k].arrivals[:0]}
			}
			all[k].arrivals = append(all[k].arrivals, island.Arrival{From: raw.From, Datagram: d})
		}
	}
	return all
}

func (p *port) queue(to netip.AddrPort, d reliable.Datagram) {
	p.out.Lock()
	defer p.out.Unlock()
	if p.pending.size < maxQueued {
		p.pending.add(to, d)
	}
}

func (p *port) flush() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// write sends on behalf of the domains, which must never wait for a socket.
func (p *port) write() {
	complain := p.complainer("cannot send datagrams: their data goes by unicast")
	var b batch
	for {
		select {
		case <-p.done:
			return
		case <-p.wake:
		}
		p.out.Lock()
		b, p.pending = p.pending, b
		p.out.Unlock()
		if e := p.current(); e != nil {
			if err := e.Send(b.bursts); err != nil && !errors.Is(err, net.ErrClosed) {
				complain(err)
			}
		}
		b.reset()
	}
}

// complainer returns a function that logs an error, but not too often.
func (p *port) complainer(what string) func(error) {
	var last time.Time
	return func(err error) {
		if time.Since(last) >= errorEvery {
			last = time.Now()
			p.log.Warn("socket error", "effect", what, "error", err)
		}
	}
}
