package island

import (
	"net/netip"
	"slices"

	"github.com/mapgw/mapgw/map/internal/wire"
)

// Counters are running totals, which several islands may share.
type Counters struct {
	UnicastBytes, MulticastBytes, RepairBytes, SavedBytes uint64
	Fallbacks, ForeignDatagrams                           uint64
}

// LinkCounters are a connection's running totals.
type LinkCounters struct{ UnicastBytes, SavedBytes, ReceivedBytes, Fallbacks uint64 }

// GroupCounters are a group's running totals.
type GroupCounters struct{ SentBytes, RepairBytes, ReceivedBytes, ReceivedPackets, LostPackets uint64 }

// PeerStatus describes a connection.
type PeerStatus struct {
	Peer   string
	Upward bool
	Bare   bool // it has no multicast protocol
	Path   string
	LinkCounters
}

// FlowStatus describes a flow at this node.
type FlowStatus struct {
	wire.Flow
	ByProxy        bool   // it goes to a proxy, or comes from one
	From           string // empty at the point of entry
	Path, Reason   string
	Unacknowledged int64
	To             []LegStatus
}

// LegStatus describes how one neighbour gets a flow.
type LegStatus struct {
	Peer, Path     string
	Unacknowledged int64
}

// GroupStatus describes a group.
type GroupStatus struct {
	wire.Metachannel
	Address          netip.AddrPort
	Joined, Disabled bool
	GroupCounters
}

// Flows describes the flows.
func (is *Island) Flows() []FlowStatus {
	all := make([]FlowStatus, 0, len(is.flows))
	for _, f := range is.flows {
		all = append(all, f.status())
	}
	return all
}

func (f *flow) status() FlowStatus {
	s := FlowStatus{Flow: f.key, ByProxy: f.byProxy, Path: "local", Unacknowledged: f.log.octetsFrom(f.log.base())}
	if in := f.in; in != nil {
		s.From = in.link.cfg.Peer
		s.Path = in.path.String()
		s.Reason = in.reason
		s.ByProxy = s.ByProxy || in.entering
		if in.joinErr != nil {
			s.Reason = in.joinErr.Error()
		}
	} else if f.entry.usesProxy() {
		s.ByProxy = true
		s.Reason = "sent by proxy"
	}
	if is := f.is; is.noGroup != nil && is.groupsOf[slotOf(f.key)] == nil {
		s.Reason = is.noGroup.Error()
	}
	if f.in != nil && f.in.link.bare() {
		s.Reason = "the two ends have no multicast protocol in common"
	}
	for _, o := range f.outLegs {
		p := byMulticast
		if o.unicast {
			p = byUnicast
		}
		s.To = append(s.To, LegStatus{o.link.cfg.Peer, p.String(), f.log.octetsFrom(o.acked)})
	}
	return s
}

// Groups describes the groups.
func (is *Island) Groups() []GroupStatus {
	all := make([]GroupStatus, 0, len(is.groups))
	for _, g := range is.groups {
		joined := slices.ContainsFunc(g.flows, func(f *flow) bool { return g.isHeardBy(f) && f.in.joined })
		all = append(all, GroupStatus{g.Metachannel, g.Address, joined, g.disabled, g.counters})
	}
	return all
}

// Peers describes the connections. One is on multicast if some flow that it carries
// is, and none that has a group is on unicast.
func (is *Island) Peers() []PeerStatus {
	all := make([]PeerStatus, 0, len(is.links))
	for _, l := range is.links {
		var paths wire.Paths
		note := func(f *flow, multicast bool) {
			paths.Multicast = paths.Multicast || multicast
			hasGroup := !f.key.Rising() && l.groupFor(f.key) != nil
			paths.Unicast = paths.Unicast || (hasGroup && !multicast)
		}
		for _, o := range l.outLegList {
			note(o.flow, !o.unicast)
		}
		for _, in := range l.inLegs {
			note(in.flow, in.path == byMulticast)
		}
		p := byUnicast
		if paths.Multicast && !paths.Unicast {
			p = byMulticast
		}
		all = append(all, PeerStatus{l.cfg.Peer, l == is.upward, l.bare(), p.String(), l.counters})
	}
	return all
}
