package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// ChannelJoinRequest joins a channel, or asks for a new assigned one with Channel 0 (11.21).
type ChannelJoinRequest struct {
	Initiator UserID
	Channel   ChannelID
	Extensions
}

// Name returns "channelJoinRequest".
func (*ChannelJoinRequest) Name() string { return "channelJoinRequest" }

func (p *ChannelJoinRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Initiator.walk(w, "initiator")
		asn.Int(w, "channelId", &p.Channel, channelIDs)
	})
}

// ChannelJoinConfirm answers ChannelJoinRequest (11.22).
type ChannelJoinConfirm struct {
	Result      Result
	Initiator   UserID
	Requested   ChannelID
	Channel     ChannelID // 0 is absent, unless ZeroChannel is set
	ZeroChannel bool      // the field is present and holds 0, which the ASN.1 allows
	Extensions
}

// Name returns "channelJoinConfirm".
func (*ChannelJoinConfirm) Name() string { return "channelJoinConfirm" }

func (p *ChannelJoinConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 1, &p.Extensions, func() {
		p.Result.walk(w)
		p.Initiator.walk(w, "initiator")
		asn.Int(w, "requested", &p.Requested, channelIDs)
		if w.Present("channelId", p.Channel != 0 || p.ZeroChannel) {
			asn.Int(w, "channelId", &p.Channel, channelIDs)
			asn.Store(w, &p.ZeroChannel, p.Channel == 0)
		}
	})
}

// ChannelLeaveRequest says that a subtree no longer wants some channels (11.23).
type ChannelLeaveRequest struct {
	Channels []ChannelID
	Extensions
}

// Name returns "channelLeaveRequest".
func (*ChannelLeaveRequest) Name() string { return "channelLeaveRequest" }

func (p *ChannelLeaveRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { walkIDs(w, "channelIds", &p.Channels, channelIDs) })
}

// ChannelConveneRequest asks for a new private channel (11.24).
type ChannelConveneRequest struct {
	Initiator UserID
	Extensions
}

// Name returns "channelConveneRequest".
func (*ChannelConveneRequest) Name() string { return "channelConveneRequest" }

func (p *ChannelConveneRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { p.Initiator.walk(w, "initiator") })
}

// ChannelConveneConfirm answers ChannelConveneRequest (11.25).
type ChannelConveneConfirm struct {
	Result    Result
	Initiator UserID
	Channel   ChannelID // 0 is absent
	Extensions
}

// Name returns "channelConveneConfirm".
func (*ChannelConveneConfirm) Name() string { return "channelConveneConfirm" }

func (p *ChannelConveneConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 1, &p.Extensions, func() {
		p.Result.walk(w)
		p.Initiator.walk(w, "initiator")
		if w.Present("channelId", p.Channel != 0) {
			asn.Int(w, "channelId", &p.Channel, dynamicIDs)
		}
	})
}

// ChannelDisbandRequest is a manager's wish to end its private channel (11.26).
type ChannelDisbandRequest struct {
	Initiator UserID
	Channel   ChannelID
	Extensions
}

// Name returns "channelDisbandRequest".
func (*ChannelDisbandRequest) Name() string { return "channelDisbandRequest" }

func (p *ChannelDisbandRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Initiator.walk(w, "initiator")
		asn.Int(w, "channelId", &p.Channel, dynamicIDs)
	})
}

// ChannelDisbandIndication announces the end of a private channel (11.27).
type ChannelDisbandIndication struct {
	Channel ChannelID
	Extensions
}

// Name returns "channelDisbandIndication".
func (*ChannelDisbandIndication) Name() string { return "channelDisbandIndication" }

func (p *ChannelDisbandIndication) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { asn.Int(w, "channelId", &p.Channel, dynamicIDs) })
}

// ChannelAdmitRequest lets users into a private channel (11.28).
type ChannelAdmitRequest struct {
	Initiator UserID
	Channel   ChannelID
	Users     []UserID
	Extensions
}

// Name returns "channelAdmitRequest".
func (*ChannelAdmitRequest) Name() string { return "channelAdmitRequest" }

func (p *ChannelAdmitRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Initiator.walk(w, "initiator")
		asn.Int(w, "channelId", &p.Channel, dynamicIDs)
		walkIDs(w, "userIds", &p.Users, dynamicIDs)
	})
}

// ChannelAdmitIndication tells users that they were admitted (11.29).
type ChannelAdmitIndication ChannelAdmitRequest

// Name returns "channelAdmitIndication".
func (*ChannelAdmitIndication) Name() string { return "channelAdmitIndication" }

func (p *ChannelAdmitIndication) walk(w *asn.Walker, name string) {
	(*ChannelAdmitRequest)(p).walk(w, name)
}

// ChannelExpelRequest puts users out of a private channel (11.30).
type ChannelExpelRequest ChannelAdmitRequest

// Name returns "channelExpelRequest".
func (*ChannelExpelRequest) Name() string { return "channelExpelRequest" }

func (p *ChannelExpelRequest) walk(w *asn.Walker, name string) {
	(*ChannelAdmitRequest)(p).walk(w, name)
}

// ChannelExpelIndication tells users that they were expelled (11.31).
type ChannelExpelIndication struct {
	Channel ChannelID
	Users   []UserID
	Extensions
}

// Name returns "channelExpelIndication".
func (*ChannelExpelIndication) Name() string { return "channelExpelIndication" }

func (p *ChannelExpelIndication) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		asn.Int(w, "channelId", &p.Channel, dynamicIDs)
		walkIDs(w, "userIds", &p.Users, dynamicIDs)
	})
}
