package asn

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

// H221Size bounds an H.221 non-standard identifier.
var H221Size = Range{4, 255}

var keyAlternatives = Alternatives{Names: Names{"object", "h221NonStandard"}}

// Walk walks the key as the field name.
func (k *Key) Walk(w *Walker, name string) {
	const object, h221 = 0, 1
	kind := object
	if k.Object == "" {
		kind = h221
	}
	Choice(w, name, &kind, &keyAlternatives, func(name string) {
		if kind == object {
			w.OID(name, &k.Object)
		} else {
			Octets(w, name, &k.H221, H221Size)
		}
	})
}

// Walk walks the parameter as the field name.
func (p *NonStandardParameter) Walk(w *Walker, name string) {
	w.Sequence(name, 0, nil, func() {
		p.Key.Walk(w, "key")
		Octets(w, "data", &p.Data, Natural)
	})
}
