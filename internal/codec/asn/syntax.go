package asn

import (
	"fmt"
	"slices"
)

// Rules is a set of encoding rules.
type Rules struct {
	// Decode fills the value that walk describes from b, which must hold nothing else.
	Decode func(b []byte, m Module, walk func(*Walker)) error
	// Append appends the value's encoding. On an error it returns dst as it was.
	Append func(dst []byte, m Module, walk func(*Walker)) ([]byte, error)
}

// Named is a PDU that knows its alternative in a CHOICE.
type Named interface{ Name() string }

// Syntax is a CHOICE of PDUs under one set of encoding rules.
type Syntax[P Named] struct {
	Title   string // starts each error
	Rules   Rules
	Module  Module
	Choice  Alternatives // NewSyntax fills in the names
	PDUs    []func() P   // each makes an empty PDU; in the order of the CHOICE
	Fields  func(p P, w *Walker, name string)
	Unknown error // wrapped by the error for an unknown extension alternative
}

// NewSyntax completes s.
func NewSyntax[P Named](s Syntax[P]) *Syntax[P] {
	for _, newPDU := range s.PDUs {
		s.Choice.Names = append(s.Choice.Names, newPDU().Name())
	}
	return &s
}

// Has reports whether p is one of the alternatives.
func (s *Syntax[P]) Has(p P) bool { return slices.Contains(s.Choice.Names, p.Name()) }

// Decode reads one PDU.
func (s *Syntax[P]) Decode(b []byte) (P, error) {
	var p, none P
	known := false
	err := s.Rules.Decode(b, s.Module, func(w *Walker) {
		var i int
		Choice(w, "", &i, &s.Choice, func(name string) {
			known = i < len(s.PDUs)
			if known {
				p = s.PDUs[i]()
				s.Fields(p, w, name)
			} else {
				w.Opaque(name, new([]byte))
			}
		})
	})
	if err == nil && !known {
		err = s.Unknown
	}
	if err != nil {
		return none, fmt.Errorf("decoding %s: %w", s.Title, err)
	}
	return p, nil
}

// Append appends the encoding of p. On an error it returns dst as it was.
func (s *Syntax[P]) Append(dst []byte, p P) ([]byte, error) {
	out, err := s.Rules.Append(dst, s.Module, func(w *Walker) {
		i := slices.Index(s.Choice.Names, p.Name())
		if i < 0 {
			w.Fail(fmt.Errorf("%s is not one", p.Name()))
		}
		Choice(w, "", &i, &s.Choice, func(name string) { s.Fields(p, w, name) })
	})
	if err != nil {
		return dst, fmt.Errorf("encoding %s: %w", s.Title, err)
	}
	return out, nil
}

// JSON prints the fields of p in the notation of the function JSON.
func (s *Syntax[P]) JSON(p P) ([]byte, error) {
	return JSON(s.Module, func(w *Walker) { s.Fields(p, w, "") })
}
