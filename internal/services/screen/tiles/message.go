package tiles

import (
	"encoding/binary"
	"errors"
	"fmt"
	"image"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// magic begins each message of an encoder. Its last octet is the version of the format.
const magic = "scr\x01"

// A serial numbers an encoder's messages.
type serial uint64

// A header is in every message, so that any one of them shows a newcomer the screen's size.
type header struct {
	serial    serial
	size      image.Point
	pointer   image.Point
	endsFrame bool
}

const headerSize = len(magic) + 8 + 4 + 4 + 1

// A recordKind is the first octet of a record. A message is a header and any number of records.
type recordKind uint8

const (
	recordMove    recordKind = iota + 1
	recordIndexed            // a patch, exact, with a palette
	recordRGB                // a patch, exact
	recordJPEG               // a patch, lossy
	recordShape
	recordSums
)

// A record is one step in drawing the screen.
type record struct {
	kind recordKind
	// area is what a move or a patch fills. A shape has its hotspot and its size here.
	area image.Rectangle
	body []byte
}

const recordHeaderSize = 1 + 8 + 4

func appendPoint(b []byte, p image.Point) []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, uint16(p.X)), uint16(p.Y))
}

func parsePoint(b []byte) image.Point {
	return image.Pt(int(binary.BigEndian.Uint16(b)), int(binary.BigEndian.Uint16(b[2:])))
}

func appendFlag(b []byte, set bool) []byte {
	if set {
		return append(b, 1)
	}
	return append(b, 0)
}

func appendMessage(b []byte, h header, records []record) []byte {
	b = binary.BigEndian.AppendUint64(append(b, magic...), uint64(h.serial))
	b = appendFlag(appendPoint(appendPoint(b, h.size), h.pointer), h.endsFrame)
	for _, r := range records {
		b = appendPoint(appendPoint(append(b, byte(r.kind)), r.area.Min), r.area.Size())
		b = append(binary.BigEndian.AppendUint32(b, uint32(len(r.body))), r.body...)
	}
	return b
}

// parseMessage checks the framing and the screen's size. The records' bodies are parts of b.
func parseMessage(b []byte) (header, []record, error) {
	if len(b) < headerSize || string(b[:len(magic)]) != magic {
		return header{}, nil, errors.New("it is no message of a screen, or is of a later version")
	}
	fields := b[len(magic):]
	h := header{
		serial: serial(binary.BigEndian.Uint64(fields)), size: parsePoint(fields[8:]),
		pointer: parsePoint(fields[12:]), endsFrame: fields[16]&1 != 0,
	}
	if err := picture.CheckSize(h.size); err != nil {
		return header{}, nil, err
	}
	var records []record
	for rest := b[headerSize:]; len(rest) > 0; {
		if len(rest) < recordHeaderSize {
			return header{}, nil, errors.New("it ends within a record's header")
		}
		corner := parsePoint(rest[1:])
		r := record{kind: recordKind(rest[0]), area: image.Rectangle{Min: corner, Max: corner.Add(parsePoint(rest[5:]))}}
		length := binary.BigEndian.Uint32(rest[9:])
		rest = rest[recordHeaderSize:]
		if int64(length) > int64(len(rest)) {
			return header{}, nil, fmt.Errorf("a record has %d of its %d octets", len(rest), length)
		}
		r.body = rest[:length]
		records = append(records, r)
		rest = rest[length:]
	}
	return h, records, nil
}

// A request asks an encoder for tiles, if any, and then for its sums.
type request struct {
	seen  serial // the last message that the decoder had
	size  image.Point
	shape bool
	tiles []int
}

const requestHeaderSize = 8 + 4 + 1

func (r request) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(r.seen))
	b = appendFlag(appendPoint(b, r.size), r.shape)
	for _, i := range r.tiles {
		b = binary.BigEndian.AppendUint16(b, uint16(i))
	}
	return b
}

func parseRequest(b []byte) (request, error) {
	if len(b) < requestHeaderSize || (len(b)-requestHeaderSize)%2 != 0 {
		return request{}, fmt.Errorf("no request has %d octets", len(b))
	}
	r := request{seen: serial(binary.BigEndian.Uint64(b)), size: parsePoint(b[8:]), shape: b[12]&1 != 0}
	count := picture.Grid{Size: r.size}.Len()
	if named := (len(b) - requestHeaderSize) / 2; named > count {
		return request{}, fmt.Errorf("a request names %d tiles of a screen that has %d", named, count)
	}
	for at := requestHeaderSize; at < len(b); at += 2 {
		i := int(binary.BigEndian.Uint16(b[at:]))
		if i >= count {
			return request{}, fmt.Errorf("a request names tile %d of a screen that has %d", i, count)
		}
		r.tiles = append(r.tiles, i)
	}
	return r, nil
}
