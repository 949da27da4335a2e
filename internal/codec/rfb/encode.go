package rfb

import (
	"bytes"
	"image"

	"github.com/klauspost/compress/flate"
)

// MaxEncodedSide is the greatest width and height that an Encoder takes: one tile of ZRLE.
const MaxEncodedSide = 64

// zlibHeader opens a zlib stream with a window of 32 KiB (RFC 1950).
const zlibHeader = "\x78\x01"

// A Style is the form in which a client takes pixels.
type Style struct {
	Format   PixelFormat
	Encoding Encoding // Raw, ZRLE or Tight
}

// An Encoder encodes small rectangles without loss. No result depends on an earlier one, so one
// encoder serves any number of clients, and each result serves all that have its style.
// The zero value is ready, for one goroutine at a time.
type Encoder struct {
	colours  colourTable
	pixels   []uint32 // of the rectangle, in the client's format
	palette  palette
	plain    []byte // before compression
	deflater *flate.Writer
	deflated bytes.Buffer
}

// Encode appends the pixels of m, for [ServerWriter.Pixels].
func (e *Encoder) Encode(b []byte, m *image.RGBA, style Style) []byte {
	e.colours.prepare(style.Format)
	e.pixels = e.colours.convert(e.pixels[:0], m)
	switch style.Encoding {
	case EncodingZRLE:
		e.plain = e.encodeZRLETile(e.plain[:0], m.Rect.Dx(), zrleLayout(style.Format))
		return append(b, e.deflate(e.plain)...)
	case EncodingTight:
		return e.encodeTight(b, m.Rect.Dx(), tightLayout(style.Format))
	default:
		return wholeLayout(style.Format).append(b, e.pixels...)
	}
}

// deflate returns blocks that refer to nothing before them, end on a byte, and leave the stream
// open. They can therefore continue any deflate stream. The result lasts until the next call.
func (e *Encoder) deflate(plain []byte) []byte {
	e.deflated.Reset()
	if e.deflater == nil {
		e.deflater, _ = flate.NewWriter(nil, flate.BestSpeed) // fails only for a level that does not exist
	}
	e.deflater.Reset(&e.deflated)
	_, _ = e.deflater.Write(plain) // a bytes.Buffer takes everything
	_ = e.deflater.Flush()
	return e.deflated.Bytes()
}
