package rfb

import "image"

func decodeZRLE(r *fieldReader, z *inflater, frame *image.RGBA, area image.Rectangle) {
	// At worst each pixel is a run of four octets, which zlib makes a little longer.
	size := r.length("zlib data", 5*area.Dx()*area.Dy()+inflateSlack)
	z.inflate(r, size, func(r *fieldReader) {
		decodeTiles(r, area, 64, func(tile image.Rectangle) { decodeZRLETile(r, frame, tile) })
	})
}

func decodeZRLETile(r *fieldReader, frame *image.RGBA, tile image.Rectangle) {
	const runs = 128
	switch kind := r.u8(); {
	case kind == 0:
		decodeShortPixels(r, frame, tile)
	case kind == 1:
		r.shortPixel().fill(frame, tile)
	case kind == 2:
		decodeIndexes(r, frame, tile, r.palette(kind), 1)
	case kind <= 4:
		decodeIndexes(r, frame, tile, r.palette(kind), 2)
	case kind <= 16:
		decodeIndexes(r, frame, tile, r.palette(kind), 4)
	case kind == runs:
		decodeRuns(r, frame, tile, func() (packedColour, bool) { return r.shortPixel(), true })
	case kind >= runs+2:
		palette := r.palette(kind - runs)
		decodeRuns(r, frame, tile, func() (packedColour, bool) {
			octet := r.u8()
			index := octet &^ runs
			if index >= len(palette) {
				r.failf("colour %d is not in a palette of %d", index, len(palette))
				return 0, false
			}
			return palette[index], octet&runs != 0
		})
	default:
		r.failf("there is no kind of tile %d", kind)
	}
}

// decodeRuns fills a tile with runs. next reads a run's colour, and says whether a length follows.
func decodeRuns(r *fieldReader, frame *image.RGBA, tile image.Rectangle, next func() (c packedColour, hasLength bool)) {
	at := tile.Min
	for left := tile.Dx() * tile.Dy(); left > 0 && r.err == nil; {
		c, hasLength := next()
		length := 1
		for hasLength && length <= left {
			part := r.u8()
			length += part
			hasLength = part == 255
		}
		if length > left {
			r.failf("a run passes the end of its tile")
			return
		}
		left -= length
		for range length {
			c.put(frame.Pix[frame.PixOffset(at.X, at.Y):], 0)
			at.X++
			if at.X == tile.Max.X {
				at = image.Pt(tile.Min.X, at.Y+1)
			}
		}
	}
}
