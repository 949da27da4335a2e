package island

import (
	"net/netip"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// Counters are running totals, which several islands may share.
type Counters struct {
	UnicastBytes, MulticastBytes, RepairBytes, SavedBytes uint64
	Fallbacks, ForeignDatagrams                           uint64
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
	Address netip.AddrPort
	Joined  bool
}

// Flows describes the flows.
func (is *Island) Flows() []FlowStatus {
	all := make([]FlowStatus, 0, len(is.flows))
	for _, f := range is.flows {
		s := FlowStatus{Flow: f.key, Path: "local", Unacknowledged: f.octetsFrom(f.base())}
		if in := f.inbound; in != nil {
			s.From, s.Path, s.Reason = in.link.cfg.Peer, in.path.String(), in.reason
			if f.group != nil && f.group.joinErr != nil {
				s.Reason = f.group.joinErr.Error()
			}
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
		octets += int64(len(f.log.At(int(n - f.base())).PDU()))
	}
	return octets
}

// Groups describes the groups.
func (is *Island) Groups() []GroupStatus {
	all := make([]GroupStatus, 0, len(is.groups))
	for _, g := range is.groups {
		all = append(all, GroupStatus{g.key, g.Address, g.joined})
	}
	return all
}
