package mappdu

import "github.com/mapgw/mapgw/internal/codec/asn"

type (
	// SenderID is the MCS user id of a flow's sender: 1001 or more.
	SenderID uint16
	// ChannelID is an MCS channel id: 1 or more.
	ChannelID uint16
)

var (
	senderIDs  = asn.Range{Min: 1001, Max: 65535}
	channelIDs = asn.Range{Min: 1, Max: 65535}
)

// ReliabilityKind is the alternative of a Reliability.
type ReliabilityKind uint8

// The reliability levels.
const (
	Reliable ReliabilityKind = iota
	Unreliable
	ReliabilityNonStandard
)

var reliabilities = asn.Names{"reliable", "unreliable", "nonStandardReliabilityLevel"}

// Reliability is a reliability level. The zero value is reliable.
type Reliability = Choice[ReliabilityKind]

// DataKind is the alternative of a DataType.
type DataKind uint8

// The types of data.
const (
	DataNonuniform DataKind = iota
	DataUniform
	DataProxy
	DataNonStandard
)

var dataKinds = asn.Names{"nonuniform", "uniform", "proxy", "nonStandardDataType"}

// DataType tells plain, uniform and proxy data apart.
type DataType = Choice[DataKind]

// MetachannelID is a channel at one reliability level and one priority.
type MetachannelID struct {
	Channel     ChannelID
	Reliability Reliability
	Priority    Priority
	Additions   asn.Additions
}

func (p *MetachannelID) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, &p.Additions, func() {
		asn.Int(w, "channelID", &p.Channel, channelIDs)
		p.Reliability.walk(w, "reliabilityLevel", reliabilities)
		asn.Int(w, "priority", &p.Priority, priorities)
	})
}

// FlowID is the ASN.1's DataFlowIdentifier.
type FlowID struct {
	Sender      asn.Optional[SenderID]
	Metachannel asn.Optional[MetachannelID]
	Type        asn.Optional[DataType]
	Extensions
}

func (p *FlowID) walk(w *asn.Walker, name string) {
	w.Extended(name, 3, &p.Extensions, func() {
		asn.OptionalInt(w, "senderID", &p.Sender, senderIDs)
		if asn.Has(w, "metachannelID", &p.Metachannel) {
			p.Metachannel.Value.walk(w, "metachannelID")
		}
		if asn.Has(w, "dataType", &p.Type) {
			p.Type.Value.walk(w, "dataType", dataKinds)
		}
	})
}

// DisableUnicastRequest says that a flow arrives by multicast (A.8.4).
type DisableUnicastRequest struct {
	Flow FlowID
	Extensions
}

// Name returns "mapDisableUnicastRequest".
func (*DisableUnicastRequest) Name() string { return "mapDisableUnicastRequest" }

func (p *DisableUnicastRequest) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() { p.Flow.walk(w, "dataFlowIdentifier") })
}

// EnableUnicastRequest asks for a flow by unicast again (A.9.11).
type EnableUnicastRequest DisableUnicastRequest

// Name returns "mapEnableUnicastRequest".
func (*EnableUnicastRequest) Name() string { return "mapEnableUnicastRequest" }

func (p *EnableUnicastRequest) walk(w *asn.Walker, name string) {
	(*DisableUnicastRequest)(p).walk(w, name)
}

// EnableUnicastConfirm says where in a flow unicast resumes (A.9.12).
type EnableUnicastConfirm struct {
	Flow     FlowID
	Sequence uint16
	Extensions
}

// Name returns "mapEnableUnicastConfirm".
func (*EnableUnicastConfirm) Name() string { return "mapEnableUnicastConfirm" }

func (p *EnableUnicastConfirm) walk(w *asn.Walker, name string) {
	w.Extended(name, 0, &p.Extensions, func() {
		p.Flow.walk(w, "dataFlowIdentifier")
		asn.Int(w, "sequenceNumber", &p.Sequence, asn.Uint16)
	})
}

// SequenceNumber reports how far a flow has come (A.9.16).
type SequenceNumber EnableUnicastConfirm

// Name returns "mapSequenceNumber".
func (*SequenceNumber) Name() string { return "mapSequenceNumber" }

func (p *SequenceNumber) walk(w *asn.Walker, name string) { (*EnableUnicastConfirm)(p).walk(w, name) }
