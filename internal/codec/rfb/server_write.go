package rfb

import (
	"bufio"
	"encoding/binary"
	"image"
	"io"
)

// serverWriteBuffer is all that a ServerWriter holds for a client that does not read.
const serverWriteBuffer = 32 << 10

// A ServerWriter writes a server's messages to one client. After a failed write it writes no
// more, and Flush returns the error.
type ServerWriter struct {
	out       *bufio.Writer
	header    []byte // scratch
	zrleBegun bool
}

// NewServerWriter returns a writer for a client that has been admitted.
func NewServerWriter(conn io.Writer) *ServerWriter {
	return &ServerWriter{out: bufio.NewWriterSize(conn, serverWriteBuffer)}
}

// Flush sends what has been written.
func (w *ServerWriter) Flush() error { return w.out.Flush() }

func (w *ServerWriter) write(b []byte) {
	_, _ = w.out.Write(b) // bufio keeps the error for Flush
}

// Init writes ServerInit, which comes first.
func (w *ServerWriter) Init(size image.Point, format PixelFormat, name string) {
	w.write(appendString(format.Append(appendPoint(nil, size)), name))
}

// ColourMap writes the colours that an [Encoder] means by the pixels of a format without true colour.
func (w *ServerWriter) ColourMap(format PixelFormat) {
	levels := cubeLevels(format)
	count := levels * levels * levels
	b := binary.BigEndian.AppendUint16([]byte{typeSetColourMap, 0, 0, 0}, uint16(count))
	for i := range count {
		for _, level := range []int{i / levels / levels, i / levels % levels, i % levels} {
			b = binary.BigEndian.AppendUint16(b, uint16(level*0xffff/(levels-1)))
		}
	}
	w.write(b)
}

// Update begins a FramebufferUpdate. Each of the methods below writes one of its rectangles.
func (w *ServerWriter) Update(rectangles int) {
	w.write(binary.BigEndian.AppendUint16([]byte{typeUpdate, 0}, uint16(rectangles)))
}

// Pixels writes what an [Encoder] has made.
func (w *ServerWriter) Pixels(r Rectangle, encoded []byte) {
	w.header = r.Append(w.header[:0])
	if r.Encoding == EncodingZRLE {
		// All of a connection's ZRLE is one zlib stream, so only the first part has zlib's header.
		opening := ""
		if !w.zrleBegun {
			opening = zlibHeader
		}
		w.zrleBegun = true
		w.header = binary.BigEndian.AppendUint32(w.header, uint32(len(opening)+len(encoded)))
		w.header = append(w.header, opening...)
	}
	w.write(w.header)
	w.write(encoded)
}

// Copy has the client fill an area from another place of its own picture.
func (w *ServerWriter) Copy(to image.Rectangle, from image.Point) {
	w.write(appendPoint(Rectangle{to, EncodingCopyRect}.Append(nil), from))
}

// Name gives the picture another title.
func (w *ServerWriter) Name(name string) {
	w.write(appendString(Rectangle{Encoding: EncodingDesktopName}.Append(nil), name))
}

// Size gives the picture another size. No pixels may travel in the same update.
func (w *ServerWriter) Size(size image.Point) {
	w.write(Rectangle{image.Rectangle{Max: size}, EncodingDesktopSize}.Append(nil))
}

// ExtendedSize is Size for a client that lists ExtendedDesktopSize. It describes one monitor. With
// refusal set, it is the answer "not permitted" to a [SetDesktopSize].
func (w *ServerWriter) ExtendedSize(size image.Point, refusal bool) {
	bounds := image.Rectangle{Max: size}
	header := Rectangle{bounds, EncodingExtendedDesktopSize}
	if refusal {
		const byThisClient, prohibited = 1, 1
		header.Area = bounds.Add(image.Pt(byThisClient, prohibited))
	}
	const monitorID, noFlags = 1, 0
	b := append(header.Append(nil), 1, 0, 0, 0)
	b = appendArea(binary.BigEndian.AppendUint32(b, monitorID), bounds)
	w.write(binary.BigEndian.AppendUint32(b, noFlags))
}
