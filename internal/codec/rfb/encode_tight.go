package rfb

import "encoding/binary"

// encodeTight appends a rectangle that begins zlib stream 0 anew, and so stands alone.
func (e *Encoder) encodeTight(b []byte, width int, layout byteLayout) []byte {
	const (
		resetStream0  = 0x01
		filterFollows = 0x40
		fill          = 0x80
		paletteFilter = 1
	)
	maxPalette := 256
	if layout.size == 1 { // an index would be as long as a pixel
		maxPalette = 2
	}
	if !e.palette.build(e.pixels, maxPalette) {
		e.plain = layout.append(e.plain[:0], e.pixels...)
		return e.appendTightData(append(b, resetStream0), e.plain)
	}
	colours := e.palette.colours
	if len(colours) == 1 {
		return layout.append(append(b, fill), colours...)
	}
	b = append(b, filterFollows|resetStream0, paletteFilter, byte(len(colours)-1))
	b = layout.append(b, colours...)
	if len(colours) > 2 {
		return e.appendTightData(b, e.palette.indexes)
	}
	e.plain = e.palette.appendPacked(e.plain[:0], width, 1)
	return e.appendTightData(b, e.plain)
}

func (e *Encoder) appendTightData(b, plain []byte) []byte {
	const shortestCompressed = 12
	if len(plain) < shortestCompressed {
		return append(b, plain...)
	}
	deflated := e.deflate(plain)
	// Tight's compact length is a varint for anything under 2 MiB.
	b = binary.AppendUvarint(b, uint64(len(zlibHeader)+len(deflated)))
	return append(append(b, zlibHeader...), deflated...)
}
