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
	// Moderation lengthens the round trip, which a sender that meets loss would take for
	// congestion. It also makes large batches, which a warned receiver would take for a backlog
	// of its own. So it waits until there has been no repair and no warning for this long.
	soundAfter = 2 * time.Second
)

func (ni *nodeInterface) subscribe(id reliable.GroupID, n *islandNetwork) {
	ni.routes.Lock()
	defer ni.routes.Unlock()
	ni.subscribers[id] = append(slices.Clip(ni.subscribers[id]), n)
}

func (ni *nodeInterface) unsubscribe(id reliable.GroupID, n *islandNetwork) {
	ni.routes.Lock()
	defer ni.routes.Unlock()
	rest := slices.DeleteFunc(slices.Clone(ni.subscribers[id]), func(other *islandNetwork) bool { return other == n })
	ni.subscribers[id] = rest
	if len(rest) == 0 {
		delete(ni.subscribers, id)
	}
}

// An islandShare is one island's part of a batch.
type islandShare struct {
	to       *islandNetwork
	arrivals []island.Arrival
}

// read runs until e is closed. It waits for each batch to be handled: the datagrams
// lie in e's buffer, and the only queue is the socket, whose size the senders know.
func (ni *nodeInterface) read(e endpoint) {
	complain := ni.complainer("cannot receive datagrams")
	var shares []islandShare
	var d *islandShare
	handled := make(chan struct{}, 1)
	handle := func(now time.Time) {
		d.to.island.Datagrams(now, d.arrivals)
		handled <- struct{}{}
	}
	var watch troubleWatch
	for {
		e.Moderate(watch.sound(time.Now(), ni.troubles.Load()))
		datagrams, err := e.Receive()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			complain(err)
			select {
			case <-ni.done:
				return
			case <-time.After(errorPause):
			}
		}
		shares = ni.sort(shares[:0], datagrams)
		for i := range shares {
			d = &shares[i]
			if d.to.layer.domain.Post(handle) {
				<-handled
			}
			d.to = nil
		}
	}
}

// noteTrouble counts a datagram that shows loss or a slow path.
func (ni *nodeInterface) noteTrouble(d *reliable.Datagram) {
	if d.IsRepair() || d.IsWarning() {
		ni.troubles.Add(1)
	}
}

// A troubleWatch notices when a count of troubles grows.
type troubleWatch struct {
	troubles uint64
	grewAt   time.Time
}

// sound reports whether the count has stood still for soundAfter.
func (w *troubleWatch) sound(now time.Time, troubles uint64) bool {
	if troubles != w.troubles {
		w.troubles = troubles
		w.grewAt = now
	}
	return now.Sub(w.grewAt) >= soundAfter
}

// sort divides datagrams among the islands that they are for, reusing all's memory.
func (ni *nodeInterface) sort(all []islandShare, datagrams []multicast.Datagram) []islandShare {
	ni.routes.RLock()
	defer ni.routes.RUnlock()
	var group reliable.GroupID
	var subscribers []*islandNetwork
	for i := range datagrams {
		raw := &datagrams[i]
		d, err := reliable.Parse(raw.Data)
		if i == 0 || d.Group != group {
			group = d.Group
			subscribers = ni.subscribers[d.Group]
		}
		if err != nil || len(subscribers) == 0 {
			ni.node.foreign.Add(1)
			continue
		}
		ni.noteTrouble(&d)
		for _, n := range subscribers {
			k := slices.IndexFunc(all, func(d islandShare) bool { return d.to == n })
			if k < 0 {
				k = len(all)
				all = slices.Grow(all, 1)[:len(all)+1]
				all[k] = islandShare{n, all[k].arrivals[:0]}
			}
			all[k].arrivals = append(all[k].arrivals, island.Arrival{From: raw.From, Datagram: d})
		}
	}
	return all
}

func (ni *nodeInterface) queue(to netip.AddrPort, d reliable.Datagram) {
	ni.noteTrouble(&d)
	ni.out.Lock()
	defer ni.out.Unlock()
	if ni.pending.size < maxQueued {
		ni.pending.add(to, d)
	}
}

func (ni *nodeInterface) flush() { signal(ni.wake) }

// write sends on behalf of the domains, which must never wait for a socket.
func (ni *nodeInterface) write() {
	complain := ni.complainer("cannot send datagrams: their data goes by unicast")
	var b batch
	for {
		select {
		case <-ni.done:
			return
		case <-ni.wake:
		}
		ni.out.Lock()
		b, ni.pending = ni.pending, b
		ni.out.Unlock()
		if e := ni.sockets.Load().endpoint; e != nil {
			if err := e.Send(b.bursts); err != nil && !errors.Is(err, net.ErrClosed) {
				complain(err)
			}
		}
		b.reset()
	}
}

// complainer returns a function that logs an error, but not too often.
func (ni *nodeInterface) complainer(what string) func(error) {
	var last time.Time
	return func(err error) {
		if time.Since(last) >= errorEvery {
			last = time.Now()
			ni.log.Warn("socket error", "effect", what, "error", err)
		}
	}
}
