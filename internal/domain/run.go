package domain

import (
	"github.com/mapgw/mapgw/internal/credit"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/internal/x224"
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

	m      *Machine
	framed [mcspdu.Version3][2][]byte // by version, then request or indication
	pdu    mcspdu.Data                // the one being encoded
	extra  mcspdu.DataExtra
}

// Framed returns the run in its current form as X.224 TSDUs, each within the
// domain's PDU size. The result is made once, is shared, and may be kept.
func (r *Run) Framed(v mcspdu.Version) []byte {
	slot := &r.framed[v-1][0]
	if r.Indication {
		slot = &r.framed[v-1][1]
	}
	if *slot == nil {
		*slot = r.frame(v)
	}
	return *slot
}

func (r *Run) frame(v mcspdu.Version) []byte {
	// Room for the headers of one more segment.
	const segmentOverhead = 64
	limit, size := r.m.params.MaxMCSPDUSize, 0
	for i := range r.PDUs {
		n := mcspdu.DataLen(v, r.outgoing(v, i))
		size += x224.HeaderLen + n
		if n > limit {
			size += (n/mcspdu.MaxUserData(v, limit) + 1) * segmentOverhead
		}
	}
	out := make([]byte, 0, size)
	emit := func(d *mcspdu.Data) {
		if n := mcspdu.DataLen(v, d); n+x224.HeaderLen <= x224.DefaultTPDUSize {
			out = mcspdu.AppendData(x224.AppendHeader(out, n), v, d)
		} else {
			r.m.scratch = mcspdu.AppendData(r.m.scratch[:0], v, d)
			out = x224.AppendTSDU(out, r.m.scratch, x224.DefaultTPDUSize)
		}
	}
	for i := range r.PDUs {
		if d := r.outgoing(v, i); mcspdu.DataLen(v, d) <= limit {
			emit(d)
		} else {
			mcspdu.Resegment(v, d, limit, emit)
		}
	}
	return out[:len(out):len(out)]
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
