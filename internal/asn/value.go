package asn

// Optional is an OPTIONAL field. The zero value is absent.
type Optional[T any] struct {
	Value   T
	Present bool
}

// Some returns a present field.
func Some[T any](v T) Optional[T] { return Optional[T]{Value: v, Present: true} }

// Additions holds the fields that a later edition put after a SEQUENCE's
// extension marker, each still encoded. A nil element is an absent field.
type Additions [][]byte

// Key names the owner of a non-standard parameter: by Object if that is set,
// else by H221. It compares with ==.
type Key struct {
	Object OID
	H221   string // 4 to 255 octets
}

// NonStandardParameter is private data under a key. MCS version 3 and MAP
// define it alike.
type NonStandardParameter struct {
	Key  Key
	Data []byte
}

// Extensions is the tail of nearly every SEQUENCE of MCS version 3 and MAP.
type Extensions struct {
	NonStandard []NonStandardParameter // nil is absent; empty is a present, empty list
	Additions   Additions
}

// Find returns the data of the first non-standard parameter with the key.
func (e *Extensions) Find(k Key) (data []byte, ok bool) {
	for _, p := range e.NonStandard {
		if p.Key == k {
			return p.Data, true
		}
	}
	return nil, false
}

// Unextended reports whether e adds nothing to an encoding.
func (e *Extensions) Unextended() bool { return e.NonStandard == nil && len(e.Additions) == 0 }
