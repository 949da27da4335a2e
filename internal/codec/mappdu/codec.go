package mappdu

import (
	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/per"
)

var syntax = asn.NewSyntax(asn.Syntax[PDU]{
	Title:   "MAPPDU",
	Rules:   per.Rules,
	Module:  asn.Module{NonStandard: "nonStandardParameters"},
	Choice:  asn.Alternatives{Extensible: true},
	Fields:  PDU.walk,
	Unknown: ErrUnknownPDU,
	PDUs: []func() PDU{
		func() PDU { return new(ConnectRequest) },
		func() PDU { return new(ConnectConfirm) },
		func() PDU { return new(DisconnectRequest) },
		func() PDU { return new(DisconnectConfirm) },
		func() PDU { return new(ArbitrateProtocolsRequest) },
		func() PDU { return new(ArbitrateProtocolsConfirm) },
		func() PDU { return new(Data) },
		func() PDU { return new(AddGroupRequest) },
		func() PDU { return new(RemoveGroupRequest) },
		func() PDU { return new(DisableUnicastRequest) },
		func() PDU { return new(EnableUnicastRequest) },
		func() PDU { return new(EnableUnicastConfirm) },
		func() PDU { return new(DisableMulticastRequest) },
		func() PDU { return new(DisableMulticastConfirm) },
		func() PDU { return new(EnableMulticastRequest) },
		func() PDU { return new(SequenceNumber) },
		func() PDU { return new(NonStandard) },
	},
})

// Decode reads one MAPPDU. The error wraps ErrUnknownPDU for one from a later edition.
func Decode(b []byte) (PDU, error) { return syntax.Decode(b) }

// Append appends the encoding of p. On an error it returns dst as it was.
func Append(dst []byte, p PDU) ([]byte, error) { return syntax.Append(dst, p) }

// JSON prints the fields of p in the notation of asn.JSON.
func JSON(p PDU) ([]byte, error) { return syntax.JSON(p) }
