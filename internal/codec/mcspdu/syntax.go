package mcspdu

import (
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/ber"
	"github.com/mapgw/mapgw/internal/codec/per"
)

// The PDUs of each outermost CHOICE, in its order.
var (
	connectPDUs = []func() PDU{
		func() PDU { return new(ConnectInitial) },
		func() PDU { return new(ConnectResponse) },
		func() PDU { return new(ConnectAdditional) },
		func() PDU { return new(ConnectResult) },
	}
	extendedPDUs = []func() PDU{
		func() PDU { return new(ExtendedParameterPropose) },
		func() PDU { return new(ExtendedParameterAccept) },
		func() PDU { return new(NonStandard) },
	}
	domainPDUs = []func() PDU{
		func() PDU { return new(PlumbDomainIndication) },
		func() PDU { return new(ErectDomainRequest) },
		func() PDU { return new(MergeChannelsRequest) },
		func() PDU { return new(MergeChannelsConfirm) },
		func() PDU { return new(PurgeChannelsIndication) },
		func() PDU { return new(MergeTokensRequest) },
		func() PDU { return new(MergeTokensConfirm) },
		func() PDU { return new(PurgeTokensIndication) },
		func() PDU { return new(DisconnectProviderUltimatum) },
		func() PDU { return new(RejectMCSPDUUltimatum) },
		func() PDU { return new(AttachUserRequest) },
		func() PDU { return new(AttachUserConfirm) },
		func() PDU { return new(DetachUserRequest) },
		func() PDU { return new(DetachUserIndication) },
		func() PDU { return new(ChannelJoinRequest) },
		func() PDU { return new(ChannelJoinConfirm) },
		func() PDU { return new(ChannelLeaveRequest) },
		func() PDU { return new(ChannelConveneRequest) },
		func() PDU { return new(ChannelConveneConfirm) },
		func() PDU { return new(ChannelDisbandRequest) },
		func() PDU { return new(ChannelDisbandIndication) },
		func() PDU { return new(ChannelAdmitRequest) },
		func() PDU { return new(ChannelAdmitIndication) },
		func() PDU { return new(ChannelExpelRequest) },
		func() PDU { return new(ChannelExpelIndication) },
		func() PDU { return &Data{} },
		func() PDU { return &Data{Indication: true} },
		func() PDU { return &Data{Uniform: true} },
		func() PDU { return &Data{Uniform: true, Indication: true} },
		func() PDU { return new(TokenGrabRequest) },
		func() PDU { return new(TokenGrabConfirm) },
		func() PDU { return new(TokenInhibitRequest) },
		func() PDU { return new(TokenInhibitConfirm) },
		func() PDU { return new(TokenGiveRequest) },
		func() PDU { return new(TokenGiveIndication) },
		func() PDU { return new(TokenGiveResponse) },
		func() PDU { return new(TokenGiveConfirm) },
		func() PDU { return new(TokenPleaseRequest) },
		func() PDU { return new(TokenPleaseIndication) },
		func() PDU { return new(TokenReleaseRequest) },
		func() PDU { return new(TokenReleaseConfirm) },
		func() PDU { return new(TokenTestRequest) },
		func() PDU { return new(TokenTestConfirm) },
	}
	// Clause 8 defines the capability PDUs but gives them no place in
	// DomainMCSPDU. They are its first two extension additions here, which
	// 13.11 has any other node discard.
	version3PDUs = []func() PDU{
		func() PDU { return new(NonStandard) },
		func() PDU { return new(CapabilitiesNotificationRequest) },
		func() PDU { return new(CapabilitiesNotificationIndication) },
	}
)

// firstData is the place of SendDataRequest in DomainMCSPDU. The other three data PDUs follow it.
const firstData = 25

var (
	clause7 = asn.Module{}
	clause8 = asn.Module{NonStandard: "nonStandard"}

	connectSyntax = newSyntax("connect PDU", ber.Rules, clause7, connectPDUs,
		asn.Alternatives{FirstTag: asn.Tag{Class: asn.Application, Number: 101}})
	extendedSyntax = newSyntax("extended parameter PDU", per.Rules, clause8, extendedPDUs,
		asn.Alternatives{Extensible: true})
	domainSyntaxes = [...]*asn.Syntax[PDU]{
		Version1: newSyntax("version 1 PDU", ber.Rules, clause7, domainPDUs,
			asn.Alternatives{FirstTag: asn.Tag{Class: asn.Application}}),
		Version2: newSyntax("version 2 PDU", per.Rules, clause7, domainPDUs, asn.Alternatives{}),
		Version3: newSyntax("version 3 PDU", per.Rules, clause8, slices.Concat(domainPDUs, version3PDUs),
			asn.Alternatives{Extensible: true, Added: 2}),
	}
)

func newSyntax(title string, r asn.Rules, m asn.Module, pdus []func() PDU, c asn.Alternatives) *asn.Syntax[PDU] {
	return asn.NewSyntax(asn.Syntax[PDU]{
		Title: title, Rules: r, Module: m, Choice: c, PDUs: pdus, Fields: PDU.walk, Unknown: ErrUnknownPDU,
	})
}

func (v Version) syntax() (*asn.Syntax[PDU], error) {
	if v < Version1 || v > Version3 {
		return nil, fmt.Errorf("no MCS protocol version %d (have 1, 2, 3)", v)
	}
	return domainSyntaxes[v], nil
}
