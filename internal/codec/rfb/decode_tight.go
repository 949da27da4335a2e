package rfb

import (
	"bytes"
	"image"
	"image/draw"
	"image/jpeg"
)

// A tightDecoder has the four zlib streams of a connection's Tight rectangles.
type tightDecoder struct{ streams [4]inflater }

func (d *tightDecoder) decode(r *fieldReader, frame *image.RGBA, area image.Rectangle) {
	const (
		hasFilter = 4
		isFill    = 8
		isJPEG    = 9
	)
	control := r.u8()
	for i := range d.streams {
		if control&(1<<i) != 0 {
			d.streams[i] = inflater{}
		}
	}
	switch method := control >> 4; {
	case method == isFill:
		r.shortPixel().fill(frame, area)
	case method == isJPEG:
		decodeJPEG(r, frame, area)
	case method > isJPEG:
		r.failf("there is no compression method %d", method)
	case method&hasFilter != 0:
		decodeFiltered(r, &d.streams[method&3], r.u8(), frame, area)
	default:
		decodeFiltered(r, &d.streams[method&3], 0, frame, area)
	}
}

func decodeFiltered(r *fieldReader, z *inflater, filter int, frame *image.RGBA, area image.Rectangle) {
	const (
		plain = iota
		indexed
		gradient

		leastCompressed = 12
	)
	size := 3 * area.Dx() * area.Dy()
	var decode func(*fieldReader)
	switch filter {
	case plain:
		decode = func(r *fieldReader) { decodeShortPixels(r, frame, area) }
	case indexed:
		palette := r.palette(r.u8() + 1)
		bits := 8
		if len(palette) == 2 {
			bits = 1
		}
		size = (area.Dx()*bits + 7) / 8 * area.Dy()
		decode = func(r *fieldReader) { decodeIndexes(r, frame, area, palette, bits) }
	case gradient:
		decode = func(r *fieldReader) {
			decodeShortPixels(r, frame, area)
			addPredictions(frame, area)
		}
	default:
		r.failf("there is no filter %d", filter)
		return
	}
	if size < leastCompressed {
		decode(r)
		return
	}
	z.inflate(r, r.compactLength(), decode)
}

// compactLength reads a length of up to 22 bits.
func (r *fieldReader) compactLength() int {
	length := 0
	for shift := 0; shift < 14; shift += 7 {
		octet := r.u8()
		length |= octet & 0x7f << shift
		if octet < 0x80 {
			return length
		}
	}
	return length | r.u8()<<14
}

// addPredictions undoes the gradient filter, in place.
func addPredictions(frame *image.RGBA, area image.Rectangle) {
	above := make([]byte, 4*area.Dx())
	for y := area.Min.Y; y < area.Max.Y; y++ {
		row := frameRow(frame, area, y)
		for i := range row {
			if isAlpha := i%4 == 3; isAlpha {
				continue
			}
			predicted := int(above[i])
			if i >= 4 {
				predicted += int(row[i-4]) - int(above[i-4])
			}
			row[i] += byte(min(max(predicted, 0), 255))
		}
		above = row
	}
}

func decodeJPEG(r *fieldReader, frame *image.RGBA, area image.Rectangle) {
	data := make([]byte, r.compactLength())
	r.full(data)
	if r.err != nil {
		return
	}
	// The header is checked first, since the decoder allocates whatever size it names.
	header, err := jpeg.DecodeConfig(bytes.NewReader(data))
	if err == nil && image.Pt(header.Width, header.Height) != area.Size() {
		r.failf("its JPEG has %dx%d pixels", header.Width, header.Height)
		return
	}
	var decoded image.Image
	if err == nil {
		decoded, err = jpeg.Decode(bytes.NewReader(data))
	}
	if err != nil {
		r.failf("its JPEG: %v", err) // not wrapped: an EOF here is no closed connection
		return
	}
	draw.Draw(frame, area, decoded, image.Point{}, draw.Src)
}
