package mapnet

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/mcs"
)

// A Path is the way by which a flow reaches a node.
type Path string

// The paths.
const (
	// Local marks a flow that enters the island at this node.
	Local     Path = "local"
	Unicast   Path = "unicast"
	Multicast Path = "multicast"
)

// Status describes a domain's multicast islands. Connections that have no multicast
// protocol in common with their peer are in none, and do not show here.
type Status struct {
	Flows    []FlowStatus  `json:"flows"`
	Groups   []GroupStatus `json:"groups"`
	Counters Counters      `json:"counters"`
}

// FlowStatus describes one sender's data on one channel at one priority.
type FlowStatus struct {
	Channel mcs.ChannelID `json:"channel"`
	// Sender is zero for uniform data on its way down, which is one flow for all.
	Sender   mcs.UserID   `json:"sender"`
	Priority mcs.Priority `json:"priority"`
	Uniform  bool         `json:"uniform"`
	// From is the neighbour towards the sender, or empty if the Path is Local.
	From string `json:"from"`
	Path Path   `json:"path"`
	// Reason says in words why the flow has that path.
	Reason string `json:"reason"`
	// Unacknowledged counts the octets that some receiver beyond this node has yet
	// to take.
	Unacknowledged int64        `json:"unacknowledged"`
	To             []PeerStatus `json:"to"`
}

// PeerStatus describes how a neighbour gets a flow from this node. The one with the
// most unacknowledged octets leads to the slowest receiver.
type PeerStatus struct {
	Peer           string `json:"peer"`
	Path           Path   `json:"path"`
	Unacknowledged int64  `json:"unacknowledged"`
}

// GroupStatus describes a channel's multicast group.
type GroupStatus struct {
	Channel   mcs.ChannelID  `json:"channel"`
	Address   netip.AddrPort `json:"address"`
	Interface string         `json:"interface"`
	// Joined is false at a node that only sends to the group.
	Joined bool `json:"joined"`
}

// Counters are totals since the domain began. The octets are those above TCP and
// UDP, and each octet sent is in just one of the first three.
type Counters struct {
	// UnicastBytes were sent to one neighbour, data and control alike.
	UnicastBytes uint64 `json:"unicast_bytes"`
	// MulticastBytes were sent to groups for the first time.
	MulticastBytes uint64 `json:"multicast_bytes"`
	// RepairBytes were sent to groups again.
	RepairBytes uint64 `json:"repair_bytes"`
	// SavedBytes did not have to be sent to neighbours, which had them by multicast.
	SavedBytes uint64 `json:"saved_bytes"`
	// Fallbacks counts the times that a failing path sent a flow back to unicast.
	Fallbacks uint64 `json:"fallbacks"`
	// ForeignDatagrams were of no group that the node knows, in any of its domains.
	ForeignDatagrams uint64 `json:"foreign_datagrams"`
}

// Status describes the flows and groups of a domain, in the order of their channels.
func (n *Node) Status(ctx context.Context, d *mcs.Domain) (Status, error) {
	s := Status{Flows: []FlowStatus{}, Groups: []GroupStatus{}}
	owner := (*engine.Domain)(d)
	err := owner.Do(ctx, func(time.Time) {
		l := layerOf(owner)
		s.Counters = Counters(l.counters)
		for _, net := range l.islands {
			for _, f := range net.island.Flows() {
				s.Flows = append(s.Flows, flowStatus(f))
			}
			for _, g := range net.island.Groups() {
				s.Groups = append(s.Groups, GroupStatus{mcs.ChannelID(g.Channel), g.Address, net.ifi.Name, g.Joined})
			}
		}
	})
	s.Counters.ForeignDatagrams += n.foreign.Load()
	slices.SortStableFunc(s.Flows, func(a, b FlowStatus) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Priority, b.Priority))
	})
	slices.SortStableFunc(s.Groups, func(a, b GroupStatus) int { return cmp.Compare(a.Channel, b.Channel) })
	return s, err
}

func flowStatus(f island.FlowStatus) FlowStatus {
	s := FlowStatus{
		Channel: mcs.ChannelID(f.Channel), Sender: mcs.UserID(f.Sender), Priority: mcs.Priority(f.Priority), Uniform: f.Uniform,
		From: f.From, Path: Path(f.Path), Reason: f.Reason, Unacknowledged: f.Unacknowledged, To: []PeerStatus{},
	}
	for _, o := range f.To {
		s.To = append(s.To, PeerStatus{o.Peer, Path(o.Path), o.Unacknowledged})
	}
	return s
}
