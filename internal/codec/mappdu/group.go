package mappdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// Metachannel is a channel at one reliability level and a range of priorities.
type Metachannel struct {
	Channel     ChannelID
	Reliability Reliability
	Priorities  PriorityRange
	Extensions
}

func (p *Metachannel) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		asn.Int(w, "channelID", &p.Channel, channelIDs)
		p.Reliability.walk(w, "reliabilityLevel", reliabilities)
		p.Priorities.walk(w, "priorityRange")
	})
}

// AddGroupRequest announces the multicast group of a metachannel (A.8.3).
type AddGroupRequest struct {
	Metachannel Metachannel
	Protocol    ProtocolID
	Group       NetworkAddress
	Extensions
}

// Name returns "mapAddGroupRequest".
func (*AddGroupRequest) Name() string { return "mapAddGroupRequest" }

func (p *AddGroupRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Metachannel.walk(w, "metachannel")
		p.Protocol.walk(w)
		p.Group.walk(w, "multicastGroupAddress")
	})
}

// RemoveGroupRequest withdraws the group of a metachannel.
type RemoveGroupRequest struct {
	Metachannel Metachannel
	Extensions
}

// Name returns "mapRemoveGroupRequest".
func (*RemoveGroupRequest) Name() string { return "mapRemoveGroupRequest" }

func (p *RemoveGroupRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { p.Metachannel.walk(w, "metachannel") })
}

// DisableMulticastRequest abandons multicast for a metachannel (A.8.5).
type DisableMulticastRequest RemoveGroupRequest

// Name returns "mapDisableMulticastRequest".
func (*DisableMulticastRequest) Name() string { return "mapDisableMulticastRequest" }

func (p *DisableMulticastRequest) walk(w *asn.Walker, name string) {
	(*RemoveGroupRequest)(p).walk(w, name)
}

// DisableMulticastConfirm answers DisableMulticastRequest.
type DisableMulticastConfirm RemoveGroupRequest

// Name returns "mapDisableMulticastConfirm".
func (*DisableMulticastConfirm) Name() string { return "mapDisableMulticastConfirm" }

func (p *DisableMulticastConfirm) walk(w *asn.Walker, name string) {
	(*RemoveGroupRequest)(p).walk(w, name)
}

// EnableMulticastRequest resumes multicast for a metachannel.
type EnableMulticastRequest RemoveGroupRequest

// Name returns "mapEnableMulticastRequest".
func (*EnableMulticastRequest) Name() string { return "mapEnableMulticastRequest" }

func (p *EnableMulticastRequest) walk(w *asn.Walker, name string) {
	(*RemoveGroupRequest)(p).walk(w, name)
}
