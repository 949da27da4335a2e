package rfb

import "iter"

// encodeZRLETile appends one tile as it is before compression (RFC 6143, 7.7.6).
func (e *Encoder) encodeZRLETile(b []byte, width int, layout byteLayout) []byte {
	const (
		raw              = 0
		runLength        = 128 // plus the size of the palette, if there is one
		maxPalette       = 127
		maxPackedPalette = 16
	)
	if !e.palette.build(e.pixels, maxPalette) {
		if countRuns(e.pixels)*(layout.size+1) >= len(e.pixels)*layout.size {
			return layout.append(append(b, raw), e.pixels...)
		}
		b = append(b, runLength)
		for pixel, length := range runsOf(e.pixels) {
			b = appendRunLength(layout.append(b, pixel), length)
		}
		return b
	}
	colours := e.palette.colours
	if len(colours) > maxPackedPalette {
		b = layout.append(append(b, runLength+byte(len(colours))), colours...)
		return appendIndexRuns(b, e.palette.indexes)
	}
	b = layout.append(append(b, byte(len(colours))), colours...)
	switch len(colours) {
	case 1:
		return b
	case 2:
		return e.palette.appendPacked(b, width, 1)
	case 3, 4:
		return e.palette.appendPacked(b, width, 2)
	default:
		return e.palette.appendPacked(b, width, 4)
	}
}

func appendIndexRuns(b, indexes []byte) []byte {
	const lengthFollows = 0x80
	for index, length := range runsOf(indexes) {
		if length == 1 {
			b = append(b, index)
		} else {
			b = appendRunLength(append(b, index|lengthFollows), length)
		}
	}
	return b
}

func appendRunLength(b []byte, length int) []byte {
	for ; length > 255; length -= 255 {
		b = append(b, 255)
	}
	return append(b, byte(length-1))
}

// runsOf yields each value with the number of times in a row that it comes.
func runsOf[T comparable](values []T) iter.Seq2[T, int] {
	return func(yield func(T, int) bool) {
		for len(values) > 0 {
			length := 1
			for length < len(values) && values[length] == values[0] {
				length++
			}
			if !yield(values[0], length) {
				return
			}
			values = values[length:]
		}
	}
}

func countRuns(pixels []uint32) (runs int) {
	for range runsOf(pixels) {
		runs++
	}
	return runs
}
