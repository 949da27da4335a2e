package asn

import (
	"encoding/hex"
	"strconv"
)

// JSON prints the value that walk describes.
//
// A SEQUENCE is an object without its absent fields, and a CHOICE an object
// with one member. An OCTET STRING is hex, an OBJECT IDENTIFIER dotted, an
// ENUMERATED its name, and a BIT STRING the list of the names that are set.
// Unknown additions are listed in hex under "extensionAdditions".
func JSON(m Module, walk func(*Walker)) ([]byte, error) {
	var p printer
	if err := Encode(&p, m, walk); err != nil {
		return nil, err
	}
	return p.out, nil
}

// printer is the Codec behind JSON. It escapes nothing: every string that it
// writes is an ASN.1 identifier, hex or dotted decimal.
type printer struct{ out []byte }

// put starts a member or an element with the given text.
func (p *printer) put(name, text string) {
	if n := len(p.out); n > 0 && p.out[n-1] != '{' && p.out[n-1] != '[' {
		p.out = append(p.out, ',')
	}
	if name != "" {
		p.out = append(p.out, `"`+name+`":`...)
	}
	p.out = append(p.out, text...)
}

func (p *printer) putString(name, s string) { p.put(name, `"`+s+`"`) }

func (p *printer) Offset() int { return len(p.out) }

func (p *printer) Null(name string) error {
	p.put(name, "null")
	return nil
}

func (p *printer) Bool(name string, v bool) (bool, error) {
	p.put(name, strconv.FormatBool(v))
	return v, nil
}

func (p *printer) Int(name string, v int64, _ Range) (int64, error) {
	p.put(name, strconv.FormatInt(v, 10))
	return v, nil
}

func (p *printer) Enum(name string, v int, values Names) (int, error) {
	p.putString(name, values.Of(v))
	return v, nil
}

func (p *printer) Flags(name string, v uint8, bits Names) (uint8, error) {
	p.put(name, "[")
	for i, bit := range bits {
		if v>>(len(bits)-1-i)&1 != 0 {
			p.putString("", bit)
		}
	}
	p.out = append(p.out, ']')
	return v, nil
}

func (p *printer) Octets(name string, v []byte, _ Range) ([]byte, error) { return p.Opaque(name, v) }

func (p *printer) Opaque(name string, v []byte) ([]byte, error) {
	p.putString(name, hex.EncodeToString(v))
	return v, nil
}

func (p *printer) OID(name string, v OID) (OID, error) {
	p.putString(name, v.String())
	return v, nil
}

func (p *printer) Sequence(name string, _ Shape, unknown Additions, fields func() error) (Additions, error) {
	p.put(name, "{")
	err := fields()
	if len(unknown) > 0 {
		p.put("extensionAdditions", "[")
		for _, a := range unknown {
			if a == nil {
				p.put("", "null")
			} else {
				p.putString("", hex.EncodeToString(a))
			}
		}
		p.out = append(p.out, ']')
	}
	p.out = append(p.out, '}')
	return unknown, err
}

func (*printer) Present(_ string, v bool) (bool, error) { return v, nil }

func (p *printer) List(name string, n int, item func() error) error {
	p.put(name, "[")
	for range n {
		if err := item(); err != nil {
			return err
		}
	}
	p.out = append(p.out, ']')
	return nil
}

func (p *printer) Choice(name string, i int, _ *Alternatives, alternative func(int) error) error {
	p.put(name, "{")
	err := alternative(i)
	p.out = append(p.out, '}')
	return err
}
