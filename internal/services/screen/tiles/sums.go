package tiles

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"image"
	"strings"
	"unicode"
)

// maxName is the most octets of a desktop's name that are passed on.
const maxName = 255

// A sum is the checksum of some pixels.
type sum uint32

// noSum stands for a tile that is lossy, and for a pointer with no shape.
const noSum sum = 0

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func sumOf(m *image.RGBA, area image.Rectangle) sum {
	var crc uint32
	for y := area.Min.Y; y < area.Max.Y; y++ {
		crc = crc32.Update(crc, castagnoli, row(m, area, y))
	}
	return max(sum(crc), noSum+1)
}

// sumOfShape covers the record itself, which a decoder has as the encoder sent it.
func sumOfShape(shape record) sum {
	if shape.area.Empty() {
		return noSum
	}
	place := appendPoint(appendPoint(nil, shape.area.Min), shape.area.Max)
	return max(sum(crc32.Checksum(append(place, shape.body...), castagnoli)), noSum+1)
}

// A summary is what a decoder should have at one point in the messages.
type summary struct {
	shape sum
	tiles []sum
	name  string
}

func (s summary) record() record {
	body := binary.BigEndian.AppendUint32(nil, uint32(s.shape))
	for _, tile := range s.tiles {
		body = binary.BigEndian.AppendUint32(body, uint32(tile))
	}
	return record{kind: recordSums, body: append(body, s.name[:min(len(s.name), maxName)]...)}
}

func parseSummary(body []byte, tiles int) (summary, error) {
	nameAt := 4 + 4*tiles
	if len(body) < nameAt || len(body) > nameAt+maxName {
		return summary{}, fmt.Errorf("%d octets are not the sums of %d tiles", len(body), tiles)
	}
	s := summary{shape: sum(binary.BigEndian.Uint32(body)), tiles: make([]sum, tiles)}
	for i := range s.tiles {
		s.tiles[i] = sum(binary.BigEndian.Uint32(body[4+4*i:]))
	}
	s.name = strings.Map(printable, string(body[nameAt:]))
	return s, nil
}

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}
