package mcspdu

import "github.com/mapgw/mapgw/internal/codec/asn"

// Data is any of the four data PDUs (11.32 to 11.35).
type Data struct {
	Uniform, Indication bool
	Initiator           UserID
	Channel             ChannelID
	Priority            Priority // decoding yields nothing past PriorityLow
	Begin, End          bool
	Unreliable          bool // version 3 only
	UserData            []byte
	Extra               *DataExtra // usually nil; shared, so never changed in place
	// Stamp is no part of the encoding. Between partners it travels beside the PDU.
	Stamp Stamp
}

// A Tick is a value of the logical clock that partners keep. Whatever could be an answer
// to something has a greater one. Zero is none.
type Tick uint64

// A Stamp lets partners tell which reliable data they have had, and in which order.
type Stamp struct {
	Sent    Tick // by the clock of the PDU's first partner
	Ordered Tick // by the clock of the top provider, for uniform data on its way down
}

// Plus returns the stamp of the PDU that comes n later in an unbroken run.
func (s Stamp) Plus(n int) Stamp {
	if s.Sent != 0 {
		s.Sent += Tick(n)
	}
	if s.Ordered != 0 {
		s.Ordered += Tick(n)
	}
	return s
}

// DataExtra holds the optional fields of a version 3 data PDU.
type DataExtra struct {
	DomainReferenceID    uint16
	HasDomainReferenceID bool
	TotalDataSize        int64 // the peer's claim: it may be negative or huge
	HasTotalDataSize     bool
	// UnknownPriority, if past PriorityLow, is an extension that the PDU
	// named. The PDU travels as PriorityLow and is relayed with this value.
	UnknownPriority Priority
	Extensions
}

var dataNames = [...]string{
	"sendDataRequest", "sendDataIndication", "uniformSendDataRequest", "uniformSendDataIndication",
}

// Name returns the name of the PDU that Uniform and Indication select.
func (d *Data) Name() string { return dataNames[d.form()] }

// SameRun reports whether two PDUs agree in all that they are routed by.
func (d *Data) SameRun(o *Data) bool {
	return d.Channel == o.Channel && d.Initiator == o.Initiator && d.Priority == o.Priority &&
		d.Uniform == o.Uniform && d.Unreliable == o.Unreliable && d.Indication == o.Indication
}

// form is the PDU's place among the four.
func (d *Data) form() byte { return bit(d.Uniform)<<1 | bit(d.Indication) }

func bit(b bool) byte {
	if b {
		return 1
	}
	return 0
}

func (d *Data) setForm(form byte) {
	d.Uniform = form&2 != 0
	d.Indication = form&1 != 0
}

var segmentation = asn.Names{"begin", "end"}

func (d *Data) walk(w *asn.Walker, name string) {
	d.walkAround(w, name, func() { asn.Octets(w, "userData", &d.UserData, asn.Natural) })
}

// walkAround walks all fields but the user data, and calls userData in its place.
func (d *Data) walkAround(w *asn.Walker, name string, userData func()) {
	var x DataExtra
	if d.Extra != nil {
		x = *d.Extra
	}
	v3 := w.Extensible()
	optionals := 0
	if v3 {
		optionals = 2
	}
	w.Extended(name, optionals, &x.Extensions, func() {
		d.Initiator.walk(w, "initiator")
		asn.Int(w, "channelId", &d.Channel, channelIDs)
		if v3 {
			reliable := !d.Unreliable
			w.Bool("reliability", &reliable)
			asn.Store(w, &d.Unreliable, !reliable)
			x.HasDomainReferenceID = w.Present("domainReferenceID", x.HasDomainReferenceID)
			if x.HasDomainReferenceID {
				asn.Int(w, "domainReferenceID", &x.DomainReferenceID, asn.Uint16)
			}
		}
		priority := min(d.Priority, PriorityLow)
		if x.UnknownPriority > PriorityLow {
			priority = x.UnknownPriority
		}
		priority.walk(w)
		if priority > PriorityLow {
			x.UnknownPriority = priority
		}
		asn.Store(w, &d.Priority, min(priority, PriorityLow))
		w.Flags("segmentation", segmentation, &d.Begin, &d.End)
		userData()
		if v3 {
			x.HasTotalDataSize = w.Present("totalDataSize", x.HasTotalDataSize)
			if x.HasTotalDataSize {
				asn.Int(w, "totalDataSize", &x.TotalDataSize, asn.Unbounded)
			}
		}
	})
	if x.HasDomainReferenceID || x.HasTotalDataSize || x.rare() {
		asn.Store(w, &d.Extra, &x)
	}
}

// rare reports whether x holds something that only the general codec handles.
func (x *DataExtra) rare() bool {
	return x != nil && (x.UnknownPriority > PriorityLow || !x.Unextended())
}
