package rfb

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// A PixelFormat says how a colour is written on the wire (RFC 6143, 7.4).
type PixelFormat struct {
	BitsPerPixel uint8 // 8, 16 or 32
	Depth        uint8
	BigEndian    bool
	TrueColour   bool // if not, a pixel is an index into a colour map, and the fields below mean nothing

	Red, Green, Blue Component
}

// A Component is the place of one primary colour in a pixel.
type Component struct {
	Max   uint16 // full intensity
	Shift uint8
}

// FormatRGBX has the byte order of image.RGBA: red, green, blue and a byte that is not used.
var FormatRGBX = PixelFormat{
	BitsPerPixel: 32, Depth: 24, TrueColour: true,
	Red: Component{255, 0}, Green: Component{255, 8}, Blue: Component{255, 16},
}

// FormatBGRX is what most X servers have, and so what most viewers ask for.
var FormatBGRX = PixelFormat{
	BitsPerPixel: 32, Depth: 24, TrueColour: true,
	Red: Component{255, 16}, Green: Component{255, 8}, Blue: Component{255, 0},
}

const pixelFormatSize = 16

// Append appends the format as ServerInit and SetPixelFormat carry it.
func (f PixelFormat) Append(b []byte) []byte {
	b = append(b, f.BitsPerPixel, f.Depth, flagByte(f.BigEndian), flagByte(f.TrueColour))
	for _, c := range f.components() {
		b = binary.BigEndian.AppendUint16(b, c.Max)
	}
	return append(b, f.Red.Shift, f.Green.Shift, f.Blue.Shift, 0, 0, 0)
}

// parsePixelFormat takes pixelFormatSize bytes, and checks nothing.
func parsePixelFormat(b []byte) PixelFormat {
	return PixelFormat{
		BitsPerPixel: b[0], Depth: b[1], BigEndian: b[2] != 0, TrueColour: b[3] != 0,
		Red:   Component{binary.BigEndian.Uint16(b[4:]), b[10]},
		Green: Component{binary.BigEndian.Uint16(b[6:]), b[11]},
		Blue:  Component{binary.BigEndian.Uint16(b[8:]), b[12]},
	}
}

// Check says why no pixel can be written in the format.
func (f PixelFormat) Check() error {
	if f.BitsPerPixel != 8 && f.BitsPerPixel != 16 && f.BitsPerPixel != 32 {
		return fmt.Errorf("a pixel format has %d bits to a pixel, not 8, 16 or 32", f.BitsPerPixel)
	}
	if !f.TrueColour {
		return nil
	}
	for _, c := range f.components() {
		if bits.Len16(c.Max)+int(c.Shift) > int(f.BitsPerPixel) {
			return fmt.Errorf("a pixel format has a colour of up to %d at bit %d, which does not fit in %d bits",
				c.Max, c.Shift, f.BitsPerPixel)
		}
	}
	return nil
}

func (f PixelFormat) components() [3]Component { return [3]Component{f.Red, f.Green, f.Blue} }

func flagByte(set bool) byte {
	if set {
		return 1
	}
	return 0
}
