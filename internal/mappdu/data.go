package mappdu

import "github.com/mapgw/mapgw/internal/asn"

// Descriptor places the frames of a Data PDU in their flow.
type Descriptor struct {
	UnicastForward    bool
	Sequence          uint16 // of the first frame
	Flow              asn.Optional[FlowID]
	DomainReferenceID asn.Optional[uint16]
	Extensions
}

// Frame is an MCS PDU, or a segment of one.
type Frame struct {
	First, Last bool
	UserData    []byte
	Extra       *Extensions // usually nil, which keeps a frame small
}

// Data carries MCS PDUs (A.9.7).
type Data struct {
	Descriptor asn.Optional[Descriptor]
	Frames     []Frame
	Extensions
}

// Name returns "mapData".
func (*Data) Name() string { return "mapData" }
