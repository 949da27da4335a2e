package rfb

import (
	"encoding/binary"
	"fmt"
	"image"
	"io"
)

// The first byte of each message that a client sends.
const (
	typeSetPixelFormat = 0
	typeSetEncodings   = 2
	typeUpdateRequest  = 3
	typeKeyEvent       = 4
	typePointerEvent   = 5
	typeClientCutText  = 6
	typeSetDesktopSize = 251
)

// The first byte of each message that a server sends.
const (
	typeUpdate        = 0
	typeSetColourMap  = 1
	typeBell          = 2
	typeServerCutText = 3
)

// An Encoding says what follows a rectangle's header. The negative ones carry no part of the
// picture: a client lists them to show which extensions it has.
type Encoding int32

// The encodings, as IANA numbers them.
const (
	EncodingRaw      Encoding = 0
	EncodingCopyRect Encoding = 1
	EncodingRRE      Encoding = 2
	EncodingHextile  Encoding = 5
	EncodingZlib     Encoding = 6
	EncodingTight    Encoding = 7
	EncodingZRLE     Encoding = 16

	EncodingQuality0            Encoding = -32 // plus the JPEG quality, 0 to 9
	EncodingDesktopSize         Encoding = -223
	EncodingLastRect            Encoding = -224
	EncodingPointerPos          Encoding = -232
	EncodingCursor              Encoding = -239
	EncodingXCursor             Encoding = -240
	EncodingCompression0        Encoding = -256 // plus the level, 0 to 9
	EncodingDesktopName         Encoding = -307
	EncodingExtendedDesktopSize Encoding = -308
)

var encodingNames = map[Encoding]string{
	EncodingRaw: "Raw", EncodingCopyRect: "CopyRect", EncodingRRE: "RRE", EncodingHextile: "Hextile",
	EncodingZlib: "zlib", EncodingTight: "Tight", EncodingZRLE: "ZRLE",
}

func (e Encoding) String() string {
	if name, ok := encodingNames[e]; ok {
		return name
	}
	return fmt.Sprintf("encoding %d", int32(e))
}

// A Rectangle is the header of one part of a FramebufferUpdate.
type Rectangle struct {
	Area     image.Rectangle
	Encoding Encoding
}

// Append appends the header.
func (r Rectangle) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(appendArea(b, r.Area), uint32(r.Encoding))
}

// ReadRectangle reads a header. The caller checks that the area lies within the picture.
func ReadRectangle(r io.Reader) (Rectangle, error) {
	var b [12]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return Rectangle{}, err
	}
	return Rectangle{Area: parseArea(b[:]), Encoding: Encoding(binary.BigEndian.Uint32(b[8:]))}, nil
}

// appendArea appends x, y, width and height.
func appendArea(b []byte, area image.Rectangle) []byte {
	return appendPoint(appendPoint(b, area.Min), area.Size())
}

func appendPoint(b []byte, p image.Point) []byte {
	b = binary.BigEndian.AppendUint16(b, uint16(p.X))
	return binary.BigEndian.AppendUint16(b, uint16(p.Y))
}

func parseArea(b []byte) image.Rectangle {
	corner := parsePoint(b)
	return image.Rectangle{Min: corner, Max: corner.Add(parsePoint(b[4:]))}
}

func parsePoint(b []byte) image.Point {
	return image.Pt(int(binary.BigEndian.Uint16(b)), int(binary.BigEndian.Uint16(b[2:])))
}
