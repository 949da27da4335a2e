package asn

import (
	"crypto/x509"
	"fmt"
)

// OID is an object identifier, held as the contents octets that BER and PER
// share. It compares with ==, and its arcs may have any size.
type OID string

// ParseOID reads dotted notation such as "2.25.1234".
func ParseOID(dotted string) (OID, error) {
	o, err := x509.ParseOID(dotted)
	if err != nil {
		return "", fmt.Errorf("%q is not an object identifier in dotted form: %w", dotted, err)
	}
	b, err := o.MarshalBinary()
	return OID(b), err
}

// MustParseOID is ParseOID for constants. It panics on an error.
func MustParseOID(dotted string) OID {
	o, err := ParseOID(dotted)
	if err != nil {
		panic(err)
	}
	return o
}

// Valid reports whether o is a whole number of minimally encoded arcs.
func (o OID) Valid() bool {
	return new(x509.OID).UnmarshalBinary([]byte(o)) == nil
}

// String returns the dotted notation.
func (o OID) String() string {
	var x x509.OID
	if x.UnmarshalBinary([]byte(o)) != nil {
		return fmt.Sprintf("invalid(%x)", string(o))
	}
	return x.String()
}
