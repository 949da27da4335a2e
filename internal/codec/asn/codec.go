// Package asn describes ASN.1 values apart from their encoding.
//
// A type lists its fields once, in a function that calls a Walker. The Walker
// passes each field to a Codec, so that the same function encodes, decodes and
// prints the type under any encoding rules. Only the part of ASN.1 that T.125
// uses is here.
package asn

import (
	"math"
	"strconv"
)

// Codec is one direction of one set of encoding rules. Each method handles the
// next field: an encoder writes the value it is given, and a decoder returns
// the value it read. The name is empty for an item of a list.
type Codec interface {
	// Offset returns how many octets have been read or written.
	Offset() int

	Null(name string) error
	Bool(name string, v bool) (bool, error)
	Int(name string, v int64, r Range) (int64, error)
	Enum(name string, v int, values Names) (int, error)
	// Flags is a BIT STRING of up to 8 named bits. The first is the most significant of len(bits).
	Flags(name string, v uint8, bits Names) (uint8, error)
	Octets(name string, v []byte, size Range) ([]byte, error)
	OID(name string, v OID) (OID, error)
	// Opaque is the whole content of an unknown extension alternative.
	Opaque(name string, v []byte) ([]byte, error)

	Sequence(name string, s Shape, unknown Additions, fields func() error) (Additions, error)
	// Present comes where each OPTIONAL field of the innermost SEQUENCE would.
	Present(name string, v bool) (bool, error)
	// List calls item for each element. A decoder ignores n.
	List(name string, n int, item func() error) error
	// Choice calls alternative with the index chosen. A decoder ignores i.
	Choice(name string, i int, c *Alternatives, alternative func(i int) error) error
}

// Range bounds an INTEGER or a size, inclusively. The limits of int64 mean no bound.
type Range struct{ Min, Max int64 }

// The ranges that recur.
var (
	Unbounded = Range{math.MinInt64, math.MaxInt64}
	Natural   = Range{0, math.MaxInt64}
	Uint16    = Range{0, math.MaxUint16}
)

// Contains reports whether v is in r.
func (r Range) Contains(v int64) bool { return r.Min <= v && v <= r.Max }

// String returns r in ASN.1 notation.
func (r Range) String() string {
	if r.Max == math.MaxInt64 {
		return strconv.FormatInt(r.Min, 10) + "..MAX"
	}
	return strconv.FormatInt(r.Min, 10) + ".." + strconv.FormatInt(r.Max, 10)
}

// Names lists the alternatives of a CHOICE, or the values of an ENUMERATED, in order.
type Names []string

// Of returns the name at index i, or a made-up one for an unknown extension.
func (n Names) Of(i int) string {
	if i >= 0 && i < len(n) {
		return n[i]
	}
	return "extension-" + strconv.Itoa(i)
}

// Shape is what PER must know of a SEQUENCE before its first field.
type Shape struct {
	Optionals  int
	Extensible bool
}

// Alternatives describes a CHOICE.
type Alternatives struct {
	Names      Names
	Extensible bool
	Added      int // how many of Names follow the extension marker
	FirstTag   Tag // BER: the implicit tag of the first alternative; the others count up
}

// Root returns how many alternatives precede the extension marker.
func (a *Alternatives) Root() int { return len(a.Names) - a.Added }

// Class is the class of a tag, placed as in BER's identifier octet.
type Class uint8

// The tag classes.
const (
	Universal Class = iota << 6
	Application
	Context
	Private
)

// Tag is an ASN.1 tag.
type Tag struct {
	Class  Class
	Number int
}

// String returns t in ASN.1 notation.
func (t Tag) String() string {
	return "[" + [...]string{"UNIVERSAL ", "APPLICATION ", "", "PRIVATE "}[t.Class>>6] + strconv.Itoa(t.Number) + "]"
}
