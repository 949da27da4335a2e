package mappdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// Descriptor places the frames of a Data PDU in their flow.
type Descriptor struct {
	UnicastForward    bool
	Sequence          uint16 // of the first frame
	Flow              asn.Optional[FlowID]
	DomainReferenceID asn.Optional[uint16]
	Extensions
}

func (p *Descriptor) walk(w *asn.Walker, name string) {
	w.Extended(name, 2, &p.Extensions, func() {
		w.Bool("unicastForwardFlag", &p.UnicastForward)
		asn.Int(w, "startingSequenceNumber", &p.Sequence, asn.Uint16)
		if asn.Has(w, "dataFlowIdentifier", &p.Flow) {
			p.Flow.Value.walk(w, "dataFlowIdentifier")
		}
		asn.OptionalInt(w, "domainReferenceID", &p.DomainReferenceID, asn.Uint16)
	})
}

// Frame is an MCS PDU, or a segment of one.
type Frame struct {
	First, Last bool
	UserData    []byte
	Extra       *Extensions // usually nil, which keeps a frame small
}

func (p *Frame) walk(w *asn.Walker, name string) {
	var e Extensions
	if p.Extra != nil {
		e = *p.Extra
	}
	w.Extended(name, 0, &e, func() {
		w.Bool("firstSegmentFlag", &p.First)
		w.Bool("lastSegmentFlag", &p.Last)
		asn.Octets(w, "userData", &p.UserData, asn.Natural)
	})
	if !e.Unextended() {
		asn.Store(w, &p.Extra, &e)
	}
}

// Data carries MCS PDUs (A.9.7).
type Data struct {
	Descriptor asn.Optional[Descriptor]
	Frames     []Frame
	Extensions
}

// Name returns "mapData".
func (*Data) Name() string { return "mapData" }

func (p *Data) walk(w *asn.Walker, name string) {
	w.Extended(name, 1, &p.Extensions, func() {
		if asn.Has(w, "dataDescriptor", &p.Descriptor) {
			p.Descriptor.Value.walk(w, "dataDescriptor")
		}
		asn.List(w, "dataFrameArray", &p.Frames, func(f *Frame) { f.walk(w, "") })
	})
}
