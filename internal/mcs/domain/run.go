package domain

import (
	"cmp"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/memory/buffer"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A Run is consecutive data PDUs that agree in Uniform, Initiator, Channel,
// Priority and Unreliable. It is valid only during the call that passes it.
type Run struct {
	// PDUs is reused, and so is their UserData. Their Indication fields
	// mean nothing.
	PDUs []mcspdu.Data
	// Indication is the form to send. For an island it is false if the upward
	// link is in it and the data goes up (A.6.3.3).
	Indication bool
	// Priority is limited to the number implemented, so it selects the TC.
	Priority mcspdu.Priority
	From     *Link
	Hold     *credit.Hold
	// Stamp is that of the first TSDU of Framed. The others follow it without a break.
	Stamp mcspdu.Stamp

	m      *Machine
	framed [mcspdu.Version3][2]*buffer.Shared // by version, then request or indication
	tsdus  int                                // in either form of version 3
	pdu    mcspdu.Data                        // the one being encoded
	extra  mcspdu.DataExtra
}

// Framed returns the run in its current form as X.224 TSDUs, each within the
// domain's PDU size. The result is made once and shared. Retain it to keep it.
func (r *Run) Framed(v mcspdu.Version) *buffer.Shared {
	slot := &r.framed[v-1][0]
	if r.Indication {
		slot = &r.framed[v-1][1]
	}
	if *slot == nil {
		*slot = r.frame(v)
	}
	return *slot
}

// framedForPartners returns the run in either form of version 3, and how many TSDUs that has.
func (r *Run) framedForPartners() (framed *buffer.Shared, tsdus int) {
	forms := &r.framed[mcspdu.Version3-1]
	framed = cmp.Or(forms[0], forms[1])
	if framed == nil {
		framed = r.Framed(mcspdu.Version3)
	}
	return framed, r.tsdus
}

// end lets go of all that the run refers to.
func (r *Run) end() {
	for _, forms := range r.framed {
		forms[0].Release()
		forms[1].Release()
	}
	*r = Run{}
}

func (r *Run) frame(v mcspdu.Version) *buffer.Shared {
	// Enough for the usual headers. With more, the buffer grows.
	const overhead = 32
	limit := r.m.params.MaxMCSPDUSize
	size := 0
	for i := range r.PDUs {
		size += len(r.PDUs[i].UserData) + overhead
	}
	out := buffer.NewShared(size)
	if v == mcspdu.Version3 {
		r.tsdus = 0
	}
	for i := range r.PDUs {
		d := r.outgoing(v, i)
		if n := mcspdu.DataLen(v, d); n <= limit {
			out.Bytes = r.appendTSDU(out.Bytes, v, d, n)
			continue
		}
		mcspdu.Resegment(v, d, limit, func(part *mcspdu.Data) {
			out.Bytes = r.appendTSDU(out.Bytes, v, part, mcspdu.DataLen(v, part))
		})
	}
	return out
}

// appendTSDU appends d, whose encoding has n octets.
func (r *Run) appendTSDU(dst []byte, v mcspdu.Version, d *mcspdu.Data, n int) []byte {
	if v == mcspdu.Version3 {
		r.tsdus++
	}
	if n+x224.HeaderLen <= x224.DefaultTPDUSize {
		return mcspdu.AppendData(x224.AppendHeader(dst, n), v, d)
	}
	r.m.scratch = mcspdu.AppendData(r.m.scratch[:0], v, d)
	return x224.AppendTSDU(dst, r.m.scratch, x224.DefaultTPDUSize)
}

// outgoing returns a PDU as it is to be sent. The result is good until the next
// call.
func (r *Run) outgoing(v mcspdu.Version, i int) *mcspdu.Data {
	d := &r.pdu
	*d = r.PDUs[i]
	d.Indication = r.Indication
	d.Unreliable = d.Unreliable && r.m.unreliable
	// 11.32: unreliable data names its domain.
	if v == mcspdu.Version3 && d.Unreliable && (d.Extra == nil || !d.Extra.HasDomainReferenceID) {
		r.extra = mcspdu.DataExtra{}
		if d.Extra != nil {
			r.extra = *d.Extra
		}
		r.extra.DomainReferenceID, r.extra.HasDomainReferenceID = r.m.cfg.ReferenceID, true
		d.Extra = &r.extra
	}
	return d
}
