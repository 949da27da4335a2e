package island

import (
	"net/netip"
	"slices"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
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
	Path   string
	LinkCounters
}

// FlowStatus describes a flow at this node.
type FlowStatus struct {
	wire.Flow
	From           string // empty at the point of entry
	Path, Reason   string
	Unacknowledged int64
	To             []OutletStatus
}

// OutletStatus describes how one neighbour gets a flow.
type OutletStatus struct {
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
		s := FlowStatus{Flow: f.key, Path: "local", Unacknowledged: f.octetsFrom(f.base())}
		if in := f.inbound; in != nil {
			s.From, s.Path, s.Reason = in.link.cfg.Peer, in.path.String(), in.reason
			if in.joinErr != nil {
				s.Reason = in.joinErr.Error()
			}
		} else if f.entry.proxied {
			s.Reason = "sent by proxy"
		}
		if is.noGroup != nil && is.groupsOf[f.key.Metachannel] == nil {
			s.Reason = is.noGroup.Error()
		}
		for _, o := range f.outlets {
			p := byMulticast
			if o.unicast {
				p = byUnicast
			}
			s.To = append(s.To, OutletStatus{o.link.cfg.Peer, p.String(), f.octetsFrom(o.acked)})
		}
		all = append(all, s)
	}
	return all
}

func (f *flow) octetsFrom(n reliable.Seq) (octets int64) {
	for ; n < f.next.Packet; n++ {
		octets += int64(len(f.packet(n).PDU()))
	}
	return octets
}

// Groups describes the groups.
func (is *Island) Groups() []GroupStatus {
	all := make([]GroupStatus, 0, len(is.groups))
	for _, g := range is.groups {
		joined := slices.ContainsFunc(g.flows, func(f *flow) bool { return f.inbound != nil && f.inbound.group == g && f.inbound.joined })
		all = append(all, GroupStatus{g.key, g.Address, joined, g.disabled, g.counters})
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
			paths.Unicast = paths.Unicast || !multicast && !f.key.Rising() && l.groups[f.key.Metachannel] != nil
		}
		for _, o := range l.outletList {
			note(o.flow, !o.unicast)
		}
		for _, f := range l.inbound {
			note(f, f.inbound.path == byMulticast)
		}
		p := byUnicast
		if paths.Multicast && !paths.Unicast {
			p = byMulticast
		}
		all = append(all, PeerStatus{l.cfg.Peer, l == is.upward, p.String(), l.counters})
	}
	return all
}
