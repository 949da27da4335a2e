// Package ber implements X.690's basic encoding rules for the types of MCS
// version 1 and the connect PDUs, as codecs for package asn and as plain
// functions for hand-written fast paths.
//
// It reads every length form and constructed strings. It writes definite,
// shortest lengths and primitive strings.
package ber

import (
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// Identifier octets of the universal types in their primitive form, and the
// bit that marks the constructed one.
const (
	Boolean     = 0x01
	Integer     = 0x02
	BitString   = 0x03
	OctetString = 0x04
	Enumerated  = 0x0a
	Constructed = 0x20

	sequence = 0x10
	set      = 0x11
	longTag  = 0x1f

	indefinite = -1
)

var errUnsupported = errors.New("this type has no use in T.125's BER modules")

func universal(number int) asn.Tag { return asn.Tag{Class: asn.Universal, Number: number} }

// AppendLength appends n in the shortest definite form.
func AppendLength(dst []byte, n int) []byte {
	if n < 0x80 {
		return append(dst, byte(n))
	}
	size := LengthLen(n) - 1
	return appendBigEndian(append(dst, 0x80|byte(size)), int64(n), size)
}

// LengthLen returns how much AppendLength adds.
func LengthLen(n int) int {
	if n < 0x80 {
		return 1
	}
	return 1 + (bits.Len(uint(n))+7)/8
}

// AppendInt appends an INTEGER or ENUMERATED with the given identifier octet.
func AppendInt(dst []byte, id byte, v int64) []byte {
	size := IntLen(v) - 2
	return appendBigEndian(append(dst, id, byte(size)), v, size)
}

// IntLen returns how much AppendInt adds.
func IntLen(v int64) int { return 3 + bits.Len64(uint64(v^v>>63))/8 }

func appendBigEndian(dst []byte, v int64, size int) []byte {
	for i := size - 1; i >= 0; i-- {
		dst = append(dst, byte(v>>(8*i)))
	}
	return dst
}

// CutHeader takes the identifier octet id and a definite length off b. The contents need not be there.
func CutHeader(b []byte, id byte) (length int, rest []byte, ok bool) {
	if len(b) == 0 || b[0] != id {
		return 0, nil, false
	}
	length, rest, err := cutLength(b[1:])
	return length, rest, err == nil && length != indefinite
}

// CutInt undoes AppendInt for a value that cannot be negative.
func CutInt(b []byte, id byte) (v int64, rest []byte, ok bool) {
	n, b, ok := CutHeader(b, id)
	if !ok || n > len(b) {
		return 0, nil, false
	}
	v, err := unsigned(b[:n])
	return v, b[n:], err == nil
}

var (
	errEmptyInt    = errors.New("integer has no octets")
	errLargeInt    = errors.New("integer is too large")
	errLargeLength = errors.New("length is too large")
	errLargeTag    = errors.New("tag number is too large")
	errPaddedTag   = errors.New("tag number below 31 is in the long form")
	errShortHeader = fmt.Errorf("%w: a tag or a length is missing", asn.ErrTruncated)
)

// unsigned reads an integer's contents with no regard to sign or padding.
// Nothing in these modules is negative, and RDP clients send 65535 as ff ff.
func unsigned(contents []byte) (v int64, err error) {
	if len(contents) == 0 {
		return 0, errEmptyInt
	}
	for _, o := range contents {
		if v > math.MaxInt64>>8 {
			return 0, errLargeInt
		}
		v = v<<8 | int64(o)
	}
	return v, nil
}

func cutLength(b []byte) (n int, rest []byte, err error) {
	switch {
	case len(b) == 0:
		return 0, nil, errShortHeader
	case b[0] < 0x80:
		return int(b[0]), b[1:], nil
	case b[0] == 0x80:
		return indefinite, b[1:], nil
	case b[0] == 0xff:
		return 0, nil, errLargeLength
	}
	end := 1 + int(b[0]&0x7f)
	if end > len(b) {
		return 0, nil, errShortHeader
	}
	v, err := unsigned(b[1:end])
	if err != nil || v > math.MaxInt32 {
		return 0, nil, errLargeLength
	}
	return int(v), b[end:], nil
}

func cutTag(b []byte) (t asn.Tag, constructed bool, rest []byte, err error) {
	if len(b) == 0 {
		return t, false, nil, errShortHeader
	}
	t = asn.Tag{Class: asn.Class(b[0] & 0xc0), Number: int(b[0] & longTag)}
	constructed = b[0]&Constructed != 0
	rest = b[1:]
	if t.Number != longTag {
		return t, constructed, rest, nil
	}
	t.Number = 0
	for i, o := range rest {
		if t.Number > math.MaxInt32>>7 {
			return t, false, nil, errLargeTag
		}
		t.Number = t.Number<<7 | int(o&0x7f)
		if o >= 0x80 {
			continue
		}
		// X.690 gives each tag one form, so a first octet can tell the low ones apart.
		if t.Number < longTag {
			return t, false, nil, errPaddedTag
		}
		return t, constructed, rest[i+1:], nil
	}
	return t, false, nil, errShortHeader
}

func appendConstructedTag(dst []byte, t asn.Tag) []byte {
	id := byte(t.Class) | Constructed
	if t.Number < longTag {
		return append(dst, id|byte(t.Number))
	}
	dst = append(dst, id|longTag)
	for shift := (bits.Len(uint(t.Number)) - 1) / 7 * 7; shift > 0; shift -= 7 {
		dst = append(dst, 0x80|byte(t.Number>>shift))
	}
	return append(dst, byte(t.Number&0x7f))
}

// tagging carries the implicit tag of a CHOICE's alternative to the SEQUENCE that it replaces the tag of.
type tagging struct{ implicit *asn.Tag }

func (g *tagging) choose(c *asn.Alternatives, i int) {
	g.implicit = &asn.Tag{Class: c.FirstTag.Class, Number: c.FirstTag.Number + i}
}

func (g *tagging) sequenceTag() asn.Tag {
	t := universal(sequence)
	if g.implicit != nil {
		t = *g.implicit
		g.implicit = nil
	}
	return t
}

// unsupported completes asn.Codec with the types that only the PER modules have.
type unsupported struct{}

func (unsupported) Null(string) error                     { return errUnsupported }
func (unsupported) OID(string, asn.OID) (asn.OID, error)  { return "", errUnsupported }
func (unsupported) Opaque(string, []byte) ([]byte, error) { return nil, errUnsupported }
