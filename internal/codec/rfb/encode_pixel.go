package rfb

import (
	"encoding/binary"
	"image"
	"slices"
)

// A colourTable gives what each intensity of red, green and blue adds to a pixel's value.
type colourTable struct {
	format PixelFormat
	parts  [3][256]uint32
}

func (t *colourTable) prepare(format PixelFormat) {
	if format == t.format {
		return
	}
	t.format = format
	levels := uint32(cubeLevels(format))
	cubeSteps := [3]uint32{levels * levels, levels, 1}
	for i, c := range format.components() {
		full := uint32(c.Max)
		step := uint32(1) << c.Shift
		if !format.TrueColour {
			full = levels - 1
			step = cubeSteps[i]
		}
		for intensity := range uint32(256) {
			t.parts[i][intensity] = (intensity*full + 127) / 255 * step
		}
	}
}

// cubeLevels is how many intensities of each primary a colour map has. It holds every mix of them.
func cubeLevels(format PixelFormat) int {
	entries := 1 << min(format.Depth, 8)
	levels := 6
	for levels > 2 && levels*levels*levels > entries {
		levels--
	}
	return levels
}

func (t *colourTable) convert(pixels []uint32, m *image.RGBA) []uint32 {
	for y := range m.Rect.Dy() {
		row := m.Pix[y*m.Stride:][:4*m.Rect.Dx()]
		for ; len(row) >= 4; row = row[4:] {
			pixels = append(pixels, t.parts[0][row[0]]+t.parts[1][row[1]]+t.parts[2][row[2]])
		}
	}
	return pixels
}

// A byteLayout says which bytes of a pixel's value go on the wire, and in what order.
type byteLayout struct {
	size   int
	shifts [4]uint8
}

func (l byteLayout) append(b []byte, pixels ...uint32) []byte {
	// Four bytes are stored for each pixel, and the next overwrites those that are not wanted.
	end := len(b)
	b = slices.Grow(b, l.size*len(pixels)+4)
	b = b[:cap(b)]
	s0, s1, s2, s3 := l.shifts[0]&31, l.shifts[1]&31, l.shifts[2]&31, l.shifts[3]&31
	for _, p := range pixels {
		binary.LittleEndian.PutUint32(b[end:], p>>s0&0xff|p>>s1&0xff<<8|p>>s2&0xff<<16|p>>s3<<24)
		end += l.size
	}
	return b[:end]
}

// adjacentBytes is the layout of size bytes, of which the least significant is at a shift.
func adjacentBytes(size int, shift uint8, bigEndian bool) byteLayout {
	l := byteLayout{size: size}
	for i := range size {
		l.shifts[i] = shift + 8*uint8(i)
	}
	if bigEndian {
		slices.Reverse(l.shifts[:size])
	}
	return l
}

func wholeLayout(f PixelFormat) byteLayout {
	return adjacentBytes(int(f.BitsPerPixel/8), 0, f.BigEndian)
}

// zrleLayout is that of a CPIXEL, which leaves out a byte that no colour uses (RFC 6143, 7.7.5).
func zrleLayout(f PixelFormat) byteLayout {
	if !f.TrueColour || f.BitsPerPixel != 32 || f.Depth > 24 {
		return wholeLayout(f)
	}
	var used uint32
	for _, c := range f.components() {
		used |= uint32(c.Max) << c.Shift
	}
	switch {
	case used>>24 == 0:
		return adjacentBytes(3, 0, f.BigEndian)
	case used&0xff == 0:
		return adjacentBytes(3, 8, f.BigEndian)
	default:
		return wholeLayout(f)
	}
}

// tightLayout is that of a TPIXEL, which is red, green and blue where each has eight bits.
func tightLayout(f PixelFormat) byteLayout {
	eightBitsEach := f.Red.Max == 0xff && f.Green.Max == 0xff && f.Blue.Max == 0xff
	if f.TrueColour && f.BitsPerPixel == 32 && f.Depth == 24 && eightBitsEach {
		return byteLayout{size: 3, shifts: [4]uint8{f.Red.Shift, f.Green.Shift, f.Blue.Shift}}
	}
	return wholeLayout(f)
}
