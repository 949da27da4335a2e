package cluster

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// A Member is a live gateway. Its names and summary come from that gateway,
// and may hold any octets.
type Member struct {
	Name        string
	Self        bool
	Gossip, MAP netip.AddrPort // not valid while this gateway has no address
	Priority    int
	Started     time.Time
	Draining    bool
	Hidden      bool // some member cannot call it
	Silence     Silence
	Domains     []Position
	Summary     []byte // shared: not to be changed
}

// A Position is a member's place in a domain.
type Position struct {
	Domain      string
	Top, Parent string // gateways; empty if none, or not alive
	Depth       int
	Outside     bool // it is a top with an uplink of its own
	Relay       bool // its upward connection is outside its region's island
}

// A Placement is this gateway's place in a domain.
type Placement struct {
	Top, Parent string
	Address     string // of the parent, if the cluster made the connection
	Error       string // why it stays out of a better tree
	// Fragile says why the domain cannot survive the loss of a gateway. It is empty if it can.
	Fragile string
	// Repairs counts those that this gateway has taken part in, planned moves included.
	Repairs uint64
}

// Members returns the live gateways, this one included, by name.
func (c *Cluster) Members() []Member {
	self := peer{identity: c.self}
	if g := c.gossip.Load(); g != nil {
		self = g.self
	}
	all := append([]peer{self}, c.dir.peers()...)
	names := make(map[gatewayID]string, len(all))
	for _, p := range all {
		names[p.ID] = p.Name
	}
	members := make([]Member, len(all))
	for i, p := range all {
		m := Member{
			Name: p.Name, Self: i == 0, Gossip: p.gossip, MAP: p.MAP, Priority: p.Priority,
			Started: time.Unix(0, p.Started), Summary: c.dir.value(p.ID, keySummary), Silence: c.silenceWith(p),
		}
		for domain, st := range c.dir.standings(p.ID) {
			m.Draining = m.Draining || st.Draining
			m.Hidden = m.Hidden || st.Hidden
			m.Domains = append(m.Domains, Position{
				Domain: domain, Top: names[st.Top.ID], Parent: names[st.Parent], Depth: st.Depth,
				Outside: st.Top.Outside && st.Top.ID == p.ID, Relay: st.Relay,
			})
		}
		slices.SortFunc(m.Domains, func(a, b Position) int { return cmp.Compare(a.Domain, b.Domain) })
		members[i] = m
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(cmp.Compare(a.Name, b.Name), a.Gossip.Compare(b.Gossip)) })
	return members
}

// Placement reports false for a domain that the cluster does not place.
func (c *Cluster) Placement(domain string) (Placement, bool) {
	if p := c.placer(domain); p != nil {
		return *p.placement.Load(), true
	}
	return Placement{}, false
}

// Address returns where others reach this gateway's gossip. It is not valid while
// the gateway has no address.
func (c *Cluster) Address() netip.AddrPort {
	if g := c.gossip.Load(); g != nil {
		return g.self.gossip
	}
	return netip.AddrPort{}
}

func (c *Cluster) nameOf(id gatewayID) string {
	if id == c.self.ID {
		return c.self.Name
	}
	p, _ := c.dir.peer(id)
	return p.Name
}
