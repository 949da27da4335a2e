package asn

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Error places a fault in a value or its encoding.
type Error struct {
	Path   string // the PDU and the field, such as "mergeTokensRequest.purgeTokenIds[2]"
	Offset int    // where the field starts, in octets
	Err    error
}

func (e *Error) Error() string {
	if e.Path == "" {
		return fmt.Sprintf("at octet %d: %v", e.Offset, e.Err)
	}
	return fmt.Sprintf("%s at octet %d: %v", e.Path, e.Offset, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// ErrTruncated is wrapped by the error for an encoding that ends too soon.
var ErrTruncated = errors.New("truncated")

// Module is what the types of one ASN.1 module have in common.
type Module struct {
	// NonStandard is the name of the list of non-standard parameters that ends
	// its sequences. It is empty for a module with no extension markers.
	NonStandard string
	// MaxDepth bounds the nesting that a BER decoder accepts. Zero is its default.
	MaxDepth int
}

// Walker leads a Codec through a value. After the first error it does nothing.
// It writes through the pointers it is given only when decoding.
type Walker struct {
	codec     Codec
	module    Module
	decoding  bool
	path      []step
	outermost string // the alternative taken in the first CHOICE: the PDU's name
	err       error
}

// step is a field's name, or with no name an index in a list.
type step struct {
	name  string
	index int
}

// Encode leads an encoder through the value that walk describes.
func Encode(c Codec, m Module, walk func(*Walker)) error {
	return (&Walker{codec: c, module: m}).run(walk)
}

// Decode fills the zero value that walk describes from a decoder.
func Decode(c Codec, m Module, walk func(*Walker)) error {
	return (&Walker{codec: c, module: m, decoding: true}).run(walk)
}

func (w *Walker) run(walk func(*Walker)) error {
	w.path = make([]step, 0, 8)
	walk(w)
	return w.err
}

// Decoding reports whether the value is being filled in.
func (w *Walker) Decoding() bool { return w.decoding }

// Extensible reports whether the module has extension markers.
func (w *Walker) Extensible() bool { return w.module.NonStandard != "" }

// Fail ends the walk with err, unless it has failed already.
func (w *Walker) Fail(err error) { w.fail(w.codec.Offset(), err) }

// Finish is Fail for a fault found after the outermost value, whose name the error still bears.
func (w *Walker) Finish(err error) {
	w.path = append(w.path, step{name: w.outermost, index: -1})
	w.Fail(err)
}

func (w *Walker) fail(offset int, err error) {
	if w.err != nil || err == nil {
		return
	}
	var path strings.Builder
	for _, s := range w.path {
		if s.name != "" {
			path.WriteString("." + s.name)
		} else if s.index >= 0 {
			path.WriteString("[" + strconv.Itoa(s.index) + "]")
		}
	}
	w.err = &Error{Path: strings.TrimPrefix(path.String(), "."), Offset: offset, Err: err}
}

// field runs visit with name on the path. A CHOICE has put its alternative's
// name there already.
func (w *Walker) field(name string, visit func() error) {
	if w.err != nil {
		return
	}
	s := step{name: name, index: -1}
	if n := len(w.path); n > 0 && w.path[n-1] == (step{name: name, index: chosen}) {
		s.name = ""
	}
	w.path = append(w.path, s)
	offset := w.codec.Offset()
	w.fail(offset, visit())
	w.path = w.path[:len(w.path)-1]
}

// chosen is the index of a step that names the alternative of a CHOICE.
const chosen = -2

// within runs visit with s on the path, and returns the walk's error.
func (w *Walker) within(s step, visit func()) error {
	w.path = append(w.path, s)
	visit()
	w.path = w.path[:len(w.path)-1]
	return w.err
}

// Store sets *p when decoding.
func Store[T any](w *Walker, p *T, v T) {
	if w.decoding {
		*p = v
	}
}
