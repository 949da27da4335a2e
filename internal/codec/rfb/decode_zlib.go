package rfb

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/klauspost/compress/zlib"
)

// inflateSlack is more than the headers and flush marks of one rectangle's zlib data.
const inflateSlack = 4 << 10

// An inflater is a zlib stream that runs through a connection's rectangles, a piece in each.
type inflater struct {
	pieces bytes.Buffer // what has come and is not yet inflated
	out    *fieldReader // nil before the first piece
}

// inflate reads the next piece from r, and has decode read what it holds.
func (z *inflater) inflate(r *fieldReader, size int, decode func(*fieldReader)) {
	if z.pieces.Len() > inflateSlack {
		r.failf("%d octets of the last rectangle's zlib data were not needed", z.pieces.Len())
	}
	if r.err != nil {
		return
	}
	_, r.err = io.CopyN(&z.pieces, r.in, int64(size))
	if r.err != nil {
		return
	}
	if z.out == nil {
		stream, err := zlib.NewReader(&z.pieces)
		if err != nil {
			r.failf("its zlib header: %v", err) // not wrapped: an EOF here is no closed connection
			return
		}
		z.out = &fieldReader{in: bufio.NewReader(stream)}
	}
	decode(z.out)
	r.err = z.out.err
	if errors.Is(r.err, io.EOF) || errors.Is(r.err, io.ErrUnexpectedEOF) {
		r.err = errors.New("its zlib data ends too soon")
	}
}
