package rfb

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"image"
	"io"
)

// A fieldReader reads the fields of a server's messages. After its first error it yields
// only zeros, so a caller checks err once for each step rather than for each field.
type fieldReader struct {
	in  *bufio.Reader
	err error
}

func (r *fieldReader) failf(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
}

func (r *fieldReader) full(b []byte) {
	if r.err == nil {
		_, r.err = io.ReadFull(r.in, b)
	}
	if r.err != nil {
		clear(b)
	}
}

func (r *fieldReader) skip(n int) {
	if r.err == nil {
		_, r.err = r.in.Discard(n)
	}
}

func (r *fieldReader) u8() int {
	if r.err != nil {
		return 0
	}
	b, err := r.in.ReadByte()
	r.err = err
	return int(b)
}

func (r *fieldReader) u16() int { return r.u8()<<8 | r.u8() }

func (r *fieldReader) u32() uint32 { return uint32(r.u16())<<16 | uint32(r.u16()) }

// length reads a 32-bit count of octets, and refuses one above the limit.
func (r *fieldReader) length(what string, limit int) int {
	n := r.u32()
	if int64(n) > int64(limit) {
		r.failf("%s of %d octets is over the limit of %d", what, n, limit)
		return 0
	}
	return int(n)
}

func (r *fieldReader) rectangle() image.Rectangle {
	x := r.u16()
	y := r.u16()
	width := r.u16()
	height := r.u16()
	return image.Rect(x, y, x+width, y+height)
}

// A packedColour is the four octets of an opaque pixel of an [image.RGBA], red lowest.
type packedColour uint32

const opaqueBlack packedColour = 0xff << 24

// shortPixel reads a CPIXEL or a TPIXEL. In the client's pixel format both are red, green and blue.
func (r *fieldReader) shortPixel() packedColour {
	return opaqueBlack | packedColour(r.u8()|r.u8()<<8|r.u8()<<16)
}

func (r *fieldReader) pixel() packedColour {
	c := r.shortPixel()
	r.skip(1)
	return c
}

func (r *fieldReader) palette(size int) []packedColour {
	colours := make([]packedColour, size)
	for i := range colours {
		colours[i] = r.shortPixel()
	}
	return colours
}

// frameRow returns the octets of an area's row.
func frameRow(frame *image.RGBA, area image.Rectangle, y int) []byte {
	start := frame.PixOffset(area.Min.X, y)
	return frame.Pix[start : start+4*area.Dx()]
}

func (c packedColour) put(row []byte, x int) { binary.LittleEndian.PutUint32(row[4*x:], uint32(c)) }

func (c packedColour) fill(frame *image.RGBA, area image.Rectangle) {
	if area.Empty() {
		return
	}
	first := frameRow(frame, area, area.Min.Y)
	for x := range area.Dx() {
		c.put(first, x)
	}
	for y := area.Min.Y + 1; y < area.Max.Y; y++ {
		copy(frameRow(frame, area, y), first)
	}
}

// decodeTiles calls decode for each square of an area, row by row, until r fails.
func decodeTiles(r *fieldReader, area image.Rectangle, side int, decode func(tile image.Rectangle)) {
	for y := area.Min.Y; y < area.Max.Y; y += side {
		for x := area.Min.X; x < area.Max.X && r.err == nil; x += side {
			decode(image.Rect(x, y, x+side, y+side).Intersect(area))
		}
	}
}

func decodeRaw(r *fieldReader, frame *image.RGBA, area image.Rectangle) {
	for y := area.Min.Y; y < area.Max.Y && r.err == nil; y++ {
		row := frameRow(frame, area, y)
		r.full(row)
		for i := 3; i < len(row); i += 4 {
			row[i] = 0xff
		}
	}
}

// decodeShortPixels reads an area's pixels at three octets each.
func decodeShortPixels(r *fieldReader, frame *image.RGBA, area image.Rectangle) {
	for y := area.Min.Y; y < area.Max.Y && r.err == nil; y++ {
		row := frameRow(frame, area, y)
		// They are read into the row's end, and spread out from its start.
		short := row[area.Dx():]
		r.full(short)
		for x := range area.Dx() {
			c := opaqueBlack | packedColour(short[3*x]) | packedColour(short[3*x+1])<<8 | packedColour(short[3*x+2])<<16
			c.put(row, x)
		}
	}
}

// decodeIndexes reads an area's pixels as indexes of 1, 2, 4 or 8 bits, with each row padded to an octet.
func decodeIndexes(r *fieldReader, frame *image.RGBA, area image.Rectangle, palette []packedColour, bits int) {
	packed := make([]byte, (area.Dx()*bits+7)/8)
	for y := area.Min.Y; y < area.Max.Y && r.err == nil; y++ {
		r.full(packed)
		row := frameRow(frame, area, y)
		for x := range area.Dx() {
			index := int(packed[x*bits/8]>>(8-bits-x*bits%8)) & (1<<bits - 1)
			if index >= len(palette) {
				r.failf("colour %d is not in a palette of %d", index, len(palette))
				return
			}
			palette[index].put(row, x)
		}
	}
}

// decodePart fills a part of an area. The part's position counts from the area's corner.
func decodePart(r *fieldReader, frame *image.RGBA, area, part image.Rectangle, c packedColour) {
	part = part.Add(area.Min)
	if !part.In(area) {
		r.failf("the part %v lies outside %v", part, area)
		return
	}
	c.fill(frame, part)
}

func decodeRRE(r *fieldReader, frame *image.RGBA, area image.Rectangle) {
	parts := r.u32()
	if int64(parts) > int64(area.Dx()*area.Dy()) {
		r.failf("%d parts are more than it has pixels", parts)
		return
	}
	r.pixel().fill(frame, area)
	for ; parts > 0 && r.err == nil; parts-- {
		c := r.pixel()
		decodePart(r, frame, area, r.rectangle(), c)
	}
}

func decodeHextile(r *fieldReader, frame *image.RGBA, area image.Rectangle) {
	const (
		isRaw = 1 << iota
		hasBackground
		hasForeground
		hasParts
		partsAreColoured
	)
	background := opaqueBlack
	foreground := opaqueBlack
	decodeTiles(r, area, 16, func(tile image.Rectangle) {
		flags := r.u8()
		if flags&isRaw != 0 {
			decodeRaw(r, frame, tile)
			return
		}
		if flags&hasBackground != 0 {
			background = r.pixel()
		}
		if flags&hasForeground != 0 {
			foreground = r.pixel()
		}
		background.fill(frame, tile)
		if flags&hasParts == 0 {
			return
		}
		for range r.u8() {
			c := foreground
			if flags&partsAreColoured != 0 {
				c = r.pixel()
			}
			at := r.u8()
			size := r.u8()
			part := image.Rect(0, 0, size>>4+1, size&15+1).Add(image.Pt(at>>4, at&15))
			decodePart(r, frame, tile, part, c)
		}
	})
}

// decodeCursor returns the pointer's shape, transparent where its mask is clear.
func decodeCursor(r *fieldReader, size image.Point) *image.RGBA {
	shape := image.NewRGBA(image.Rectangle{Max: size})
	decodeRaw(r, shape, shape.Rect)
	mask := make([]byte, (size.X+7)/8)
	for y := range size.Y {
		r.full(mask)
		for x := range size.X {
			if mask[x/8]&(0x80>>(x%8)) == 0 {
				packedColour(0).put(frameRow(shape, shape.Rect, y), x)
			}
		}
	}
	return shape
}
