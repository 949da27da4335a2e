package domain

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// Capabilities notification (13.9). After each change the provider works out
// what its subtree asks for and what the summit has, and sends the differences.

// maxCapabilities bounds each list. Capabilities past it are not taken up.
const maxCapabilities = 1024

type capabilityID = mcspdu.CapabilityID

type capabilities struct {
	own     map[capabilityID]mcspdu.RequestCapability
	demands map[capabilityID]*demand // of this provider and all below it
	voters  int                      // this provider and the links that have sent a request
	v2Links int                      // links that are, or lead to, an older provider

	reported bool // a request has gone up
	asked    capabilityList[mcspdu.RequestCapability]
	above    capabilityList[mcspdu.IndicationCapability] // as the superior told it
	summit   capabilityList[mcspdu.IndicationCapability] // as the subordinates were told it
}

// linkCapabilities is the state that 13.9.7.1 keeps for a downward connection.
type linkCapabilities struct {
	capabilityList[mcspdu.RequestCapability]
	heard, told bool // of its first request, of its first indication
}

// A capabilityList is what a request or an indication stream adds up to.
type capabilityList[C any] struct {
	caps map[capabilityID]C
	v2   bool
}

// A demand sums up the requests for one capability.
type demand struct {
	first  mcspdu.RequestCapability // fixes the class and the kind of participation
	voters int
	nodes  int // partial participation: a lower bound
	values tally[int]
}

func newCapabilities(own []mcspdu.RequestCapability) capabilities {
	c := capabilities{own: map[capabilityID]mcspdu.RequestCapability{}, demands: map[capabilityID]*demand{}, voters: 1}
	for _, r := range own {
		r.Participation = min(r.Participation, 1)
		if !c.supports(r.ID) && c.vote(r, +1) {
			c.own[r.ID] = r
		}
	}
	return c
}

func (c *capabilities) supports(id capabilityID) bool {
	_, ok := c.own[id]
	return ok
}

func global(r mcspdu.RequestCapability) bool { return r.Participation == mcspdu.ParticipationGlobal }

// vote adds a request to the demands, or with n = -1 takes it back. 13.9.3.4: it
// refuses one that disagrees with earlier ones on what the capability is.
func (c *capabilities) vote(r mcspdu.RequestCapability, n int) bool {
	d := c.demands[r.ID]
	if d == nil {
		if len(c.demands) >= maxCapabilities {
			return false
		}
		d = &demand{first: r}
		c.demands[r.ID] = d
	}
	if r.Class.Kind != d.first.Class.Kind || global(r) != global(d.first) {
		return false
	}
	d.nodes += n * int(r.Participation)
	d.values.add(r.Class.Value, n)
	d.voters += n
	if d.voters == 0 {
		delete(c.demands, r.ID)
	}
	return true
}

// subtree returns what this provider asks for in its subtree's name.
func (c *capabilities) subtree() capabilityList[mcspdu.RequestCapability] {
	out := capabilityList[mcspdu.RequestCapability]{map[capabilityID]mcspdu.RequestCapability{}, c.v2Links > 0}
	for id, d := range c.demands {
		r := d.first
		if global(r) && d.voters < c.voters {
			continue
		}
		r.Participation = mcspdu.Participation(min(d.nodes, 2))
		r.Class.Value = highest(d.values, 0)
		if r.Class.Kind == mcspdu.ClassUnsignedMin {
			r.Class.Value = slices.Min(sorted(d.values))
		}
		out.caps[id] = r
	}
	return out
}

// decide is the summit provider's list. 13.9.4: every capability needs two nodes.
func (c *capabilities) decide() capabilityList[mcspdu.IndicationCapability] {
	asked := c.subtree()
	out := capabilityList[mcspdu.IndicationCapability]{map[capabilityID]mcspdu.IndicationCapability{}, asked.v2}
	for id, r := range asked.caps {
		twoNodes := r.Participation == 2 || (global(r) && c.voters > 1)
		if twoNodes {
			out.caps[id] = mcspdu.IndicationCapability{
				ID: id, Class: r.Class, Extensions: r.Extensions,
				SummitProviderSupported: c.supports(id), IntermediateNodeSupported: true,
			}
		}
	}
	return out
}

// relay is an intermediate provider's list (13.9.7.3).
func (c *capabilities) relay() capabilityList[mcspdu.IndicationCapability] {
	out := capabilityList[mcspdu.IndicationCapability]{maps.Clone(c.above.caps), c.above.v2 || c.v2Links > 0}
	for id, i := range out.caps {
		i.IntermediateNodeSupported = i.IntermediateNodeSupported && c.supports(id)
		out.caps[id] = i
	}
	return out
}

func (l capabilityList[C]) ids() []capabilityID {
	return slices.SortedFunc(maps.Keys(l.caps), func(a, b capabilityID) int {
		return cmp.Or(
			cmp.Compare(a.NonStandard.Object, b.NonStandard.Object),
			cmp.Compare(a.NonStandard.H221, b.NonStandard.H221),
			cmp.Compare(a.Standard, b.Standard))
	})
}

func (l capabilityList[C]) list() (out []C) {
	for _, id := range l.ids() {
		out = append(out, l.caps[id])
	}
	return out
}

// changesTo returns what turns l into next.
func (l capabilityList[C]) changesTo(next capabilityList[C], same func(a, b C) bool) (add, remove []C, changed bool) {
	for _, id := range next.ids() {
		if old, ok := l.caps[id]; !ok || !same(old, next.caps[id]) {
			add = append(add, next.caps[id])
		}
	}
	for _, id := range l.ids() {
		if _, ok := next.caps[id]; !ok {
			remove = append(remove, l.caps[id])
		}
	}
	return add, remove, len(add)+len(remove) > 0 || l.v2 != next.v2
}

func (l *capabilityList[C]) put(id capabilityID, c C) {
	if l.caps == nil {
		l.caps = map[capabilityID]C{}
	}
	if _, ok := l.caps[id]; ok || len(l.caps) < maxCapabilities {
		l.caps[id] = c
	}
}
