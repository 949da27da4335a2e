package mapnet

import (
	"net/netip"
	"sync"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/multicast"
)

// To open a socket, and to join or leave a group, the kernel takes locks that any change of a link
// or route may hold for long. So domains only note what they want, and the interface's own goroutine
// asks the kernel. Until that has answered, data comes by unicast.

// rejoinPause passes before a join that has failed is tried again.
const rejoinPause = time.Second

// A membership has a source only if the group is source-specific.
type membership struct {
	group  netip.AddrPort
	source netip.Addr
}

func membershipOf(g wire.Group, source netip.Addr) membership {
	if multicast.SourceSpecific(g.Address.Addr()) {
		return membership{g.Address, source}
	}
	return membership{group: g.Address}
}

func (m membership) join(e endpoint) error {
	if m.source.IsValid() {
		return e.JoinSource(m.group, m.source)
	}
	return e.Join(m.group)
}

func (m membership) leave(e endpoint) error {
	if m.source.IsValid() {
		return e.LeaveSource(m.group, m.source)
	}
	return e.Leave(m.group)
}

// wishes are the memberships that an interface's domains want. No method waits for the kernel.
type wishes struct {
	mu      sync.Mutex
	counts  map[membership]int
	changed map[membership]bool // since the last take; true if it is wanted
}

// add counts a join, or with a negative delta a leave.
func (w *wishes) add(m membership, delta int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.counts[m] += delta
	w.changed[m] = w.counts[m] > 0
	if w.counts[m] <= 0 {
		delete(w.counts, m)
	}
}

// renew counts all that are wanted as changed.
func (w *wishes) renew() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for m := range w.counts {
		w.changed[m] = true
	}
}

// take returns the memberships that have changed, and whether each is wanted.
func (w *wishes) take() map[membership]bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	changed := w.changed
	w.changed = map[membership]bool{}
	return changed
}

// need has the endpoint opened soon, if it is not open. It returns why the last try failed.
func (ni *nodeInterface) need() error {
	s := ni.sockets.Load()
	if s.endpoint == nil {
		signal(ni.wished)
	}
	return s.err
}

// join fails only if the endpoint is known not to open.
func (ni *nodeInterface) join(m membership) error {
	if err := ni.need(); err != nil {
		return err
	}
	ni.wishes.add(m, 1)
	signal(ni.wished)
	return nil
}

func (ni *nodeInterface) leave(m membership) {
	ni.wishes.add(m, -1)
	signal(ni.wished)
}

// serveWishes runs until the nodeInterface is closed.
func (ni *nodeInterface) serveWishes() {
	var retry <-chan time.Time
	for {
		select {
		case <-ni.done:
			return
		case <-ni.wished:
		case <-retry:
			retry = nil
			ni.wishes.renew()
		}
		if complete := ni.grantWishes(); !complete && retry == nil {
			retry = time.After(rejoinPause)
		}
	}
}

// grantWishes reports false if the kernel has refused a join.
func (ni *nodeInterface) grantWishes() (complete bool) {
	ni.kernel.Lock()
	defer ni.kernel.Unlock()
	e, err := ni.open()
	changed := ni.wishes.take()
	if err != nil {
		return true // Whoever opens it renews the wishes.
	}
	// Leaving comes first, since it makes room.
	for m, wanted := range changed {
		if wanted {
			continue
		}
		if ni.joined[m] {
			_ = m.leave(e) // It fails only if the interface has gone, and the membership with it.
		}
		delete(ni.joined, m)
	}
	complete = true
	for m, wanted := range changed {
		joined, tried := ni.joined[m]
		if !wanted || joined {
			continue
		}
		err := m.join(e)
		if err != nil && !tried {
			ni.log.Warn("cannot join a group: its data comes by unicast", "group", m.group, "error", err)
		}
		ni.joined[m] = err == nil
		complete = complete && err == nil
	}
	return complete
}

// signal wakes whoever waits on c, which has room for one signal.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
