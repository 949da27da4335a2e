// Package mcspdu holds the PDUs of T.125 clauses 7 and 8, and their codecs.
//
// One set of types serves protocol versions 1 (BER), 2 and 3 (aligned PER).
// What only version 3 can say lives in the embedded Extensions, which the
// other versions leave out, so decoding in one version and encoding in another
// is the translation of 13.11.
//
// Decoded values alias the input, which must not change afterwards. Encoding
// never writes to a PDU, so many goroutines may encode the same one.
package mcspdu

import (
	"errors"
	"math"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

// PDU is a pointer to one of this package's PDU structs.
type PDU interface {
	// Name returns the PDU's alternative in its ASN.1 CHOICE.
	Name() string
	// walk lists the PDU's fields, for every codec.
	walk(w *asn.Walker, name string)
}

var (
	// ErrUnknownPDU marks a well-formed version 3 PDU from a later edition.
	// 13.11: the receiver discards it and carries on.
	ErrUnknownPDU = errors.New("PDU of an unknown type")
	// ErrNoEquivalent marks a version 3 PDU that versions 1 and 2 lack.
	ErrNoEquivalent = errors.New("PDU has no equivalent in this protocol version")
)

// Version is a domain protocol version.
type Version uint8

// The protocol versions.
const (
	Version1 Version = 1 + iota
	Version2
	Version3
)

type (
	// ChannelID is a static (1 to 1000) or dynamic channel. Joining 0 asks for a new one.
	ChannelID uint16
	// UserID is a dynamic channel id, 1001 or more, that names a user.
	UserID uint16
	// TokenID names a token. It is never 0.
	TokenID uint16
)

// The bounds of the two kinds of channel id.
const (
	MaxStaticID  = 1000
	MinDynamicID = 1001
)

var (
	channelIDs = asn.Uint16
	staticIDs  = asn.Range{Min: 1, Max: MaxStaticID}
	dynamicIDs = asn.Range{Min: MinDynamicID, Max: math.MaxUint16}
	tokenIDs   = asn.Range{Min: 1, Max: math.MaxUint16}
)

func (u *UserID) walk(w *asn.Walker, name string) { asn.Int(w, name, u, dynamicIDs) }

func (t *TokenID) walk(w *asn.Walker) { asn.Int(w, "tokenId", t, tokenIDs) }

func walkIDs[T ~uint16](w *asn.Walker, name string, ids *[]T, r asn.Range) {
	asn.List(w, name, ids, func(id *T) { asn.Int(w, "", id, r) })
}

type (
	// Extensions is what version 3 adds to a SEQUENCE. Copy it when forwarding (13.11).
	Extensions = asn.Extensions
	// NonStandardParameter is private data under a key.
	NonStandardParameter = asn.NonStandardParameter
	// Key names the owner of non-standard data.
	Key = asn.Key
)

// NonStandard is a private PDU of version 3, among domain or extended parameter PDUs.
type NonStandard struct {
	Data      NonStandardParameter
	Additions asn.Additions
}

// Name returns "nonStandard".
func (*NonStandard) Name() string { return "nonStandard" }

func (p *NonStandard) walk(w *asn.Walker, name string) {
	w.Sequence(name, 0, &p.Additions, func() { p.Data.Walk(w, "data") })
}
