package mappdu

import "github.com/mapgw/mapgw/internal/asn"

type (
	// SenderID is the MCS user id of a flow's sender: 1001 or more.
	SenderID uint16
	// ChannelID is an MCS channel id: 1 or more.
	ChannelID uint16
)

// ReliabilityKind is the alternative of a Reliability.
type ReliabilityKind uint8

// The reliability levels.
const (
	Reliable ReliabilityKind = iota
	Unreliable
	ReliabilityNonStandard
)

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

// DataType tells plain, uniform and proxy data apart.
type DataType = Choice[DataKind]

// MetachannelID is a channel at one reliability level and one priority.
type MetachannelID struct {
	Channel     ChannelID
	Reliability Reliability
	Priority    Priority
	Additions   asn.Additions
}

// FlowID is the ASN.1's DataFlowIdentifier.
type FlowID struct {
	Sender      asn.Optional[SenderID]
	Metachannel asn.Optional[MetachannelID]
	Type        asn.Optional[DataType]
	Extensions
}

// DisableUnicastRequest says that a flow arrives by multicast (A.8.4).
type DisableUnicastRequest struct {
	Flow FlowID
	Extensions
}

// Name returns "mapDisableUnicastRequest".
func (*DisableUnicastRequest) Name() string { return "mapDisableUnicastRequest" }

// EnableUnicastRequest asks for a flow by unicast again (A.9.11).
type EnableUnicastRequest DisableUnicastRequest

// Name returns "mapEnableUnicastRequest".
func (*EnableUnicastRequest) Name() string { return "mapEnableUnicastRequest" }

// EnableUnicastConfirm says where in a flow unicast resumes (A.9.12).
type EnableUnicastConfirm struct {
	Flow     FlowID
	Sequence uint16
	Extensions
}

// Name returns "mapEnableUnicastConfirm".
func (*EnableUnicastConfirm) Name() string { return "mapEnableUnicastConfirm" }

// SequenceNumber reports how far a flow has come (A.9.16).
type SequenceNumber EnableUnicastConfirm

// Name returns "mapSequenceNumber".
func (*SequenceNumber) Name() string { return "mapSequenceNumber" }
