package mcspdu

import (
	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/ber"
)

// Nesting is how deep the values of a PDU in BER may lie. Zero means the default.
type Nesting int

// DefaultNesting is the limit of this package's functions.
const DefaultNesting Nesting = ber.DefaultMaxDepth

func (n Nesting) decode(s *asn.Syntax[PDU], b []byte) (PDU, error) {
	if n == 0 || n == DefaultNesting {
		return s.Decode(b)
	}
	limited := *s
	limited.Module.MaxDepth = int(n)
	return limited.Decode(b)
}
