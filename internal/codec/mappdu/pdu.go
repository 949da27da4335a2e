// Package mappdu holds the 17 PDUs of T.125 Annex A, and their aligned PER codec.
//
// Decoded values alias the input, which must not change afterwards. Encoding
// never writes to a PDU, so many goroutines may encode the same one.
package mappdu

import (
	"errors"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// PDU is a pointer to one of this package's PDU structs.
type PDU interface {
	// Name returns the PDU's alternative in the MAPPDU CHOICE.
	Name() string
	// walk lists the PDU's fields, for every codec.
	walk(w *asn.Walker, name string)
}

// ErrUnknownPDU marks a well-formed PDU from a later edition.
var ErrUnknownPDU = errors.New("MAPPDU of an unknown type")

type (
	// Extensions holds a SEQUENCE's non-standard parameters and unknown additions.
	Extensions = asn.Extensions
	// NonStandardParameter is private data under a key.
	NonStandardParameter = asn.NonStandardParameter
	// Key names the owner of non-standard data.
	Key = asn.Key
)

// Choice is a CHOICE of plain names, then one non-standard alternative. A Kind
// past that one is an unknown extension.
type Choice[K ~uint8] struct {
	Kind  K
	Other *Other // nil for the plain names
}

// Other is the content of a non-standard or unknown alternative.
type Other struct {
	NonStandard NonStandardParameter
	Unknown     []byte // still encoded
}

func (c *Choice[K]) walk(w *asn.Walker, name string, names asn.Names) {
	asn.Choice(w, name, &c.Kind, &asn.Alternatives{Names: names, Extensible: true}, func(name string) {
		if nonStandard := len(names) - 1; int(c.Kind) < nonStandard {
			w.Null(name)
		} else {
			walkOther(w, name, &c.Other, int(c.Kind) == nonStandard)
		}
	})
}

func walkOther(w *asn.Walker, name string, p **Other, nonStandard bool) {
	o := *p
	if o == nil {
		o = new(Other)
		asn.Store(w, p, o)
	}
	if nonStandard {
		o.NonStandard.Walk(w, name)
	} else {
		w.Opaque(name, &o.Unknown)
	}
}

// NonStandard is a private PDU.
type NonStandard struct {
	Data      NonStandardParameter
	Additions asn.Additions
}

// Name returns "nonStandardPDU".
func (*NonStandard) Name() string { return "nonStandardPDU" }

func (p *NonStandard) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, &p.Additions, func() { p.Data.Walk(w, "data") })
}
