package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
)

// Terms is what arbitration has settled for a connection (A.8.2).
type Terms struct {
	Multicast [wire.NumProtocols]Support
	// Datagrams is where unreliable unicast goes, under an id that both ends use.
	// Without it, that data goes over the connection.
	Datagrams wire.Group
	// Features has those that both ends offer. The first arbitration settles them for good.
	Features wire.Features
}

// Support is a neighbour's offer of one multicast protocol.
type Support struct {
	// Nodes counts those at or below a lower neighbour that support the protocol. It
	// is one for the higher neighbour, and zero if the protocol was not agreed.
	Nodes      int
	Preference int
}

// Counts is a number of nodes for each multicast protocol.
type Counts [wire.NumProtocols]int

func (l *Link) supports(p wire.Protocol) bool { return l.cfg.Terms.Multicast[p].Nodes > 0 }

// bare reports whether the link has no multicast protocol. Its flows stay on the connection.
func (l *Link) bare() bool { return l.cfg.Terms.Multicast == Terms{}.Multicast }

// Neighbours counts the links.
func (is *Island) Neighbours() int { return len(is.links) }

// MulticastNeighbours counts the links that are not bare.
func (is *Island) MulticastNeighbours() (n int) {
	for _, l := range is.links {
		if !l.bare() {
			n++
		}
	}
	return n
}

// protocols returns those agreed at a reliability level.
func (l *Link) protocols(unreliable bool) (ps []wire.Protocol) {
	for p := range wire.NumProtocols {
		if p.Unreliable() == unreliable && l.supports(p) {
			ps = append(ps, p)
		}
	}
	return ps
}

// nodes estimates how many nodes lie beyond the link.
func (l *Link) nodes() int {
	return max(1, slices.MaxFunc(l.cfg.Terms.Multicast[:], func(a, b Support) int { return a.Nodes - b.Nodes }).Nodes)
}

// SetTerms takes in the result of a later arbitration. Groups in use stay as they
// are (A.8.2).
func (l *Link) SetTerms(t Terms) {
	if old := l.cfg.Terms.Datagrams; old != t.Datagrams && !l.removed {
		l.closeDatagrams()
		l.cfg.Terms.Datagrams = t.Datagrams
		l.openDatagrams()
	}
	l.cfg.Terms = t
	l.is.rebind()
}

func (l *Link) openDatagrams() {
	if g := l.cfg.Terms.Datagrams; g.Address.IsValid() {
		l.is.cfg.Network.Open(g)
	}
}

func (l *Link) closeDatagrams() {
	if g := l.cfg.Terms.Datagrams; g.Address.IsValid() {
		l.is.cfg.Network.Close(g)
	}
}

// Subtree counts this node and those below it in the island, by the protocols that
// those below support.
func (is *Island) Subtree() (c Counts) {
	for p := range c {
		c[p] = 1
		for _, l := range is.links {
			if l != is.upward {
				c[p] += l.cfg.Terms.Multicast[p].Nodes
			}
		}
	}
	return c
}

// Size estimates the number of other nodes in the island.
func (is *Island) Size() (n int) {
	for _, l := range is.links {
		n += l.nodes()
	}
	return n
}

// recount has the upward link arbitrate again if the subtree has changed (A.9.5.1).
// It runs once a beat, which is what keeps a large conference from doing so at
// each change.
func (l *Link) recount(now time.Time) {
	if l != l.is.upward || l.cfg.Recount == nil {
		return
	}
	if c := l.is.Subtree(); c != l.counted {
		l.counted = c
		l.cfg.Recount(now, c)
	}
}
