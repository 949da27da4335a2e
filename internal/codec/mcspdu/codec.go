package mcspdu

import (
	"encoding/binary"
	"fmt"
)

// Decode reads one domain PDU. The error wraps ErrUnknownPDU for a version 3
// PDU that 13.11 has the receiver discard.
func Decode(v Version, b []byte) (PDU, error) { return DefaultNesting.Decode(v, b) }

// Decode is [Decode] with this limit.
func (n Nesting) Decode(v Version, b []byte) (PDU, error) {
	s, err := v.syntax()
	if err != nil {
		return nil, err
	}
	if p, ok := bareErectDomain(v, b); ok {
		return p, nil
	}
	return n.decode(s, b)
}

// bareErectDomain reads rdesktop's ErectDomainRequest, which holds two 16-bit
// numbers with no lengths. PER would begin with a length, which is never 0.
func bareErectDomain(v Version, b []byte) (PDU, bool) {
	const erectDomainRequest = 1 << 2
	if v != Version2 || len(b) != 5 || b[0] != erectDomainRequest || b[1] != 0 {
		return nil, false
	}
	return &ErectDomainRequest{SubHeight: int(b[2]), SubInterval: int(binary.BigEndian.Uint16(b[3:]))}, true
}

// Append appends the encoding of a domain PDU. For versions 1 and 2 it leaves
// out what only version 3 has; if that is the whole PDU, the error wraps
// ErrNoEquivalent. On an error it returns dst as it was.
func Append(dst []byte, v Version, p PDU) ([]byte, error) {
	s, err := v.syntax()
	if err != nil {
		return dst, err
	}
	if !s.Has(p) && domainSyntaxes[Version3].Has(p) {
		return dst, fmt.Errorf("encoding %s in version %d: %w", p.Name(), v, ErrNoEquivalent)
	}
	return s.Append(dst, p)
}

// DecodeConnect reads one of the four connect PDUs, which are BER in every version.
func DecodeConnect(b []byte) (PDU, error) { return DefaultNesting.DecodeConnect(b) }

// DecodeConnect is [DecodeConnect] with this limit.
func (n Nesting) DecodeConnect(b []byte) (PDU, error) { return n.decode(connectSyntax, b) }

// AppendConnect appends the encoding of a connect PDU.
func AppendConnect(dst []byte, p PDU) ([]byte, error) { return connectSyntax.Append(dst, p) }

// DecodeExtended reads an *ExtendedParameterPropose, an *ExtendedParameterAccept
// or a *NonStandard. The error wraps ErrUnknownPDU for one to discard.
func DecodeExtended(b []byte) (PDU, error) { return extendedSyntax.Decode(b) }

// AppendExtended appends the encoding of an extended parameter PDU.
func AppendExtended(dst []byte, p PDU) ([]byte, error) { return extendedSyntax.Append(dst, p) }

// JSON prints the fields of any PDU as version v has them, in the notation of
// asn.JSON. Connect PDUs are those of version 1, and extended parameter PDUs of version 3.
func JSON(v Version, p PDU) ([]byte, error) {
	s, err := v.syntax()
	if err != nil {
		return nil, err
	}
	return s.JSON(p)
}
