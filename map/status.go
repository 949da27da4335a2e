package mapnet

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/engine"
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
// protocol in common with their peer are in none, and do not show here, except for those
// that a cluster of gateways makes.
type Status struct {
	Flows    []FlowStatus   `json:"flows"`
	Groups   []GroupStatus  `json:"groups"`
	Peers    []PeerCounters `json:"peers"`
	Counters Counters       `json:"counters"`
}

// FlowStatus describes one sender's data on one channel at one priority.
type FlowStatus struct {
	Channel mcs.ChannelID `json:"channel"`
	// Sender is zero for a flow that all senders share: uniform data on its way down, and
	// the proxy data that Annex A sends back down to a peer that asks for it.
	Sender     mcs.UserID   `json:"sender"`
	Priority   mcs.Priority `json:"priority"`
	Uniform    bool         `json:"uniform"`
	Proxy      bool         `json:"proxy"`
	Unreliable bool         `json:"unreliable"`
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
	Joined     bool `json:"joined"`
	Unreliable bool `json:"unreliable"`
	Disabled   bool `json:"disabled"`

	// The rest are this node's totals for the group. A packet is lost if it was missing
	// when a later one came, whether or not it was then repaired.
	SentBytes       uint64 `json:"sent_bytes"`
	RepairBytes     uint64 `json:"repair_bytes"`
	ReceivedBytes   uint64 `json:"received_bytes"`
	ReceivedPackets uint64 `json:"received_packets"`
	LostPackets     uint64 `json:"lost_packets"`
}

// PeerCounters describes a connection in an island, with totals since it was made.
type PeerCounters struct {
	Peer   string `json:"peer"`
	Upward bool   `json:"upward"`
	// Interface is empty while the two ends have no multicast protocol in common.
	Interface string `json:"interface"`
	// Path is Multicast if some flow on the connection is, and none with a group is
	// on unicast.
	Path         Path   `json:"path"`
	UnicastBytes uint64 `json:"unicast_bytes"`
	SavedBytes   uint64 `json:"saved_bytes"`
	// ReceivedBytes came over the connection itself.
	ReceivedBytes uint64 `json:"received_bytes"`
	// Fallbacks are those of the flows that come from the peer.
	Fallbacks uint64 `json:"fallbacks"`
}

// InterfaceStatus describes the node's datagram sockets on an interface, in one IP version.
type InterfaceStatus struct {
	Name string `json:"name"`
	// Why says how the interface was chosen.
	Why  string `json:"why"`
	IPv6 bool   `json:"ipv6"`
	// ReportPort is the node's own UDP port.
	ReportPort     uint16 `json:"report_port"`
	SendOffload    bool   `json:"send_offload"`
	ReceiveOffload bool   `json:"receive_offload"`
	// The buffer sizes are octets of payload.
	ReceiveBufferWanted int `json:"receive_buffer_wanted"`
	ReceiveBuffer       int `json:"receive_buffer"`
	// Error says why the sockets are not open, if they are not.
	Error string `json:"error"`
}

// Interfaces describes the interfaces that the node has had a use for, in order.
func (n *Node) Interfaces() []InterfaceStatus {
	all := []InterfaceStatus{}
	for _, ni := range n.allInterfaces() {
		info, err := ni.info()
		s := InterfaceStatus{
			Name: ni.ifName, Why: "a MAP connection has its local address there", IPv6: ni.ipv6, ReportPort: info.Port,
			SendOffload: info.SendOffload, ReceiveOffload: info.ReceiveOffload,
			ReceiveBufferWanted: info.ReceiveBufferWanted, ReceiveBuffer: info.ReceiveBuffer,
		}
		if ni.ifName == n.cfg.Interface {
			s.Why = "it is the one named"
		}
		if err != nil {
			s.Error = err.Error()
		}
		if ni.ipv6 {
			all = append(all, s)
		} else {
			all = slices.Insert(all, 0, s)
		}
	}
	slices.SortStableFunc(all, func(a, b InterfaceStatus) int { return cmp.Compare(a.Name, b.Name) })
	return all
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
	s := Status{Flows: []FlowStatus{}, Groups: []GroupStatus{}, Peers: []PeerCounters{}}
	owner := (*engine.Domain)(d)
	err := owner.Do(ctx, func(time.Time) {
		l := layerOf(owner)
		s.Counters = Counters(l.counters)
		for _, net := range l.islands {
			for _, f := range net.island.Flows() {
				s.Flows = append(s.Flows, flowStatus(f))
			}
			for _, g := range net.island.Groups() {
				s.Groups = append(s.Groups, GroupStatus{
					Channel: mcs.ChannelID(g.Channel), Address: g.Address, Interface: net.ifi.Name,
					Joined: g.Joined, Unreliable: g.Unreliable, Disabled: g.Disabled,
					SentBytes: g.SentBytes, RepairBytes: g.RepairBytes,
					ReceivedBytes: g.ReceivedBytes, ReceivedPackets: g.ReceivedPackets, LostPackets: g.LostPackets,
				})
			}
			for _, p := range net.island.Peers() {
				s.Peers = append(s.Peers, peerCounters(p, net.ifi.Name))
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

func peerCounters(p island.PeerStatus, ifName string) PeerCounters {
	c := PeerCounters{
		Peer: p.Peer, Upward: p.Upward, Path: Path(p.Path),
		UnicastBytes: p.UnicastBytes, SavedBytes: p.SavedBytes, ReceivedBytes: p.ReceivedBytes, Fallbacks: p.Fallbacks,
	}
	if !p.Bare {
		c.Interface = ifName
	}
	return c
}

func flowStatus(f island.FlowStatus) FlowStatus {
	s := FlowStatus{
		Channel: mcs.ChannelID(f.Channel), Sender: mcs.UserID(f.Sender), Priority: mcs.Priority(f.Priority),
		Uniform: f.Uniform(), Proxy: f.ByProxy, Unreliable: f.Unreliable,
		From: f.From, Path: Path(f.Path), Reason: f.Reason, Unacknowledged: f.Unacknowledged, To: []PeerStatus{},
	}
	for _, o := range f.To {
		s.To = append(s.To, PeerStatus{o.Peer, Path(o.Path), o.Unacknowledged})
	}
	return s
}
