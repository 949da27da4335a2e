package tiles

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/draw"
	"image/jpeg"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

const (
	// maxPatchTiles is how many tiles of one row a patch may span.
	maxPatchTiles  = 16
	maxPatchPixels = maxPatchTiles * picture.TileSide * picture.TileSide
	// maxShapeSide bounds the pointer's shape. A larger one is cut.
	maxShapeSide = 256
	// maxInflated is the size of the largest patch or shape without its compression.
	maxInflated = 4 * max(maxPatchPixels, maxShapeSide*maxShapeSide)

	maxColours  = 256
	jpegQuality = 85
)

var (
	// Neither constructor fails with these options, and both results may be used concurrently.
	compressor = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithWindowSize(maxInflated), zstd.WithAllLitEntropyCompression(true))
		return e
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxInflated))
		return d
	})
)

func row(m *image.RGBA, area image.Rectangle, y int) []byte {
	return m.Pix[m.PixOffset(area.Min.X, y):][:4*area.Dx()]
}

// A colour is the four octets of a pixel.
type colour uint32

func colourAt(pixels []byte, offset int) colour {
	return colour(binary.LittleEndian.Uint32(pixels[offset:]))
}

// A palette numbers opaque colours. It is a hash table of its own because a map would take most
// of the time that a screen of text costs.
type palette struct {
	slots   [4 * maxColours]colour // 0, which is not opaque, marks a free slot
	indexes [4 * maxColours]uint8
	rgb     []byte
}

func (p *palette) len() int { return len(p.rgb) / 3 }

// index adds the colour if it is new, and fails if there is no room for it.
func (p *palette) index(c colour) (uint8, bool) {
	slot := int(c * 0x9e3779b1 >> 22)
	for p.slots[slot] != c {
		if p.slots[slot] != 0 {
			slot = (slot + 1) % len(p.slots)
			continue
		}
		if p.len() == maxColours {
			return 0, false
		}
		p.slots[slot] = c
		p.indexes[slot] = uint8(p.len())
		p.rgb = append(p.rgb, byte(c), byte(c>>8), byte(c>>16))
	}
	return p.indexes[slot], true
}

// isPhoto tells photographs and video from text and drawings, which have few colours or a
// plain ground. JPEG would blur those, and save little.
func isPhoto(m *image.RGBA, area image.Rectangle) bool {
	const (
		leastPixels  = 256
		leastColours = 24
	)
	if area.Dx()*area.Dy() < leastPixels {
		return false
	}
	var colours palette
	changes := 0
	for y := area.Min.Y; y < area.Max.Y; y++ {
		pixels := row(m, area, y)
		for at := 4; at < len(pixels); at += 4 {
			c := colourAt(pixels, at)
			if c == colourAt(pixels, at-4) {
				continue
			}
			changes++
			if colours.len() < leastColours {
				colours.index(c)
			}
		}
	}
	isBusy := 5*changes > 2*area.Dx()*area.Dy()
	return isBusy && colours.len() == leastColours
}

func encodeLossy(m *image.RGBA, area image.Rectangle) record {
	var body bytes.Buffer
	_ = jpeg.Encode(&body, m.SubImage(area), &jpeg.Options{Quality: jpegQuality}) // a Buffer takes all
	return record{kind: recordJPEG, area: area, body: body.Bytes()}
}

func encodeExact(m *image.RGBA, area image.Rectangle) record {
	if plain, ok := indexColumns(m, area); ok {
		return record{kind: recordIndexed, area: area, body: compressor().EncodeAll(plain, nil)}
	}
	return record{kind: recordRGB, area: area, body: compressor().EncodeAll(differences(m, area), nil)}
}

// indexColumns returns a palette and an index for each pixel, if there are few colours.
// It goes by columns, so that a letter in a line of text is one string that zstd finds again.
func indexColumns(m *image.RGBA, area image.Rectangle) ([]byte, bool) {
	var colours palette
	var last colour
	var index uint8
	height := area.Dy()
	indexes := make([]byte, area.Dx()*height)
	for y := range height {
		pixels := row(m, area, area.Min.Y+y)
		for x := range area.Dx() {
			if c := colourAt(pixels, 4*x); c != last {
				var fits bool
				index, fits = colours.index(c)
				if !fits {
					return nil, false
				}
				last = c
			}
			indexes[x*height+y] = index
		}
	}
	if colours.len() <= 2 {
		indexes = packColumns(indexes, height)
	}
	return slices.Concat([]byte{byte(colours.len() - 1)}, colours.rgb, indexes), true
}

// packColumns turns indexes of 0 and 1 into bits. Each column begins an octet.
func packColumns(indexes []byte, height int) []byte {
	octets := (height + 7) / 8
	packed := make([]byte, len(indexes)/height*octets)
	for x := range len(indexes) / height {
		for y, index := range indexes[x*height:][:height] {
			packed[x*octets+y>>3] |= index << (y & 7)
		}
	}
	return packed
}

// differences returns each pixel less the one before it, with the change in green taken off
// those in red and blue. In a photograph these numbers are small.
func differences(m *image.RGBA, area image.Rectangle) []byte {
	plain := make([]byte, 0, 3*area.Dx()*area.Dy())
	last := make([]byte, 3)
	for y := area.Min.Y; y < area.Max.Y; y++ {
		pixels := row(m, area, y)
		for at := 0; at < len(pixels); at += 4 {
			pixel := pixels[at : at+3]
			green := pixel[1] - last[1]
			plain = append(plain, pixel[0]-last[0]-green, green, pixel[2]-last[2]-green)
			last = pixel
		}
	}
	return plain
}

// A canvas is the memory in which a decoder unpacks one patch after another.
type canvas struct {
	plain  []byte
	pixels []byte
}

// image returns pixels for an area, which are valid until the next call.
func (c *canvas) image(area image.Rectangle) *image.RGBA {
	size := 4 * area.Dx() * area.Dy()
	c.pixels = slices.Grow(c.pixels[:0], size)[:size]
	return &image.RGBA{Pix: c.pixels, Stride: 4 * area.Dx(), Rect: area}
}

func (c *canvas) decode(patch record) (*image.RGBA, error) {
	if patch.area.Dx()*patch.area.Dy() > maxPatchPixels {
		return nil, fmt.Errorf("it has over %d pixels", maxPatchPixels)
	}
	m := c.image(patch.area)
	if patch.kind == recordJPEG {
		return m, decodeLossy(m, patch.body)
	}
	var err error
	c.plain, err = decompressor().DecodeAll(patch.body, c.plain[:0])
	if err != nil {
		return nil, err
	}
	if patch.kind == recordIndexed {
		return m, lookUpColumns(m, c.plain)
	}
	return m, addDifferences(m, c.plain)
}

func decodeLossy(m *image.RGBA, body []byte) error {
	// The header is checked first, since the decoder allocates whatever size it names.
	config, err := jpeg.DecodeConfig(bytes.NewReader(body))
	if err != nil {
		return err
	}
	if image.Pt(config.Width, config.Height) != m.Rect.Size() {
		return fmt.Errorf("its JPEG has %dx%d pixels", config.Width, config.Height)
	}
	decoded, err := jpeg.Decode(bytes.NewReader(body))
	if err != nil {
		return err
	}
	draw.Draw(m, m.Rect, decoded, image.Point{}, draw.Src)
	return nil
}

func lookUpColumns(m *image.RGBA, plain []byte) error {
	if len(plain) == 0 {
		return errors.New("it has no palette")
	}
	count := int(plain[0]) + 1
	bits := 8
	if count <= 2 {
		bits = 1
	}
	column := (m.Rect.Dy()*bits + 7) / 8
	if len(plain) != 1+3*count+column*m.Rect.Dx() {
		return fmt.Errorf("%d octets are not a palette and its indexes", len(plain))
	}
	colours := make([]uint32, count)
	for i := range colours {
		colours[i] = binary.LittleEndian.Uint32(plain[1+3*i:]) | 0xff<<24
	}
	indexes := plain[1+3*count:]
	mask := byte(1<<bits - 1)
	for y := range m.Rect.Dy() {
		pixels := m.Pix[y*m.Stride:][:m.Stride]
		octet := y * bits / 8
		shift := y * bits & 7
		for x := range m.Rect.Dx() {
			index := int(indexes[x*column+octet] >> shift & mask)
			if index >= count {
				return errors.New("it uses a colour that its palette lacks")
			}
			binary.LittleEndian.PutUint32(pixels[4*x:], colours[index])
		}
	}
	return nil
}

func addDifferences(m *image.RGBA, plain []byte) error {
	if 4*len(plain) != 3*len(m.Pix) {
		return fmt.Errorf("%d octets are not its pixels", len(plain))
	}
	var red, green, blue byte
	for i := range len(plain) / 3 {
		change := plain[3*i : 3*i+3]
		red += change[0] + change[1]
		green += change[1]
		blue += change[2] + change[1]
		copy(m.Pix[4*i:], []byte{red, green, blue, 0xff})
	}
	return nil
}

func encodeShape(shape *image.RGBA, hotspot image.Point) record {
	area := shape.Rect.Intersect(image.Rect(0, 0, maxShapeSide, maxShapeSide))
	var plain []byte
	for y := range area.Dy() {
		plain = append(plain, row(shape, area, y)...)
	}
	return record{kind: recordShape, area: area.Add(hotspot), body: compressor().EncodeAll(plain, nil)}
}

// decodeShape returns nil for a pointer that is hidden.
func decodeShape(r record) (*image.RGBA, error) {
	size := r.area.Size()
	if r.area.Empty() {
		return nil, nil
	}
	if max(size.X, size.Y) > maxShapeSide {
		return nil, fmt.Errorf("a pointer is over the limit of %d pixels a side", maxShapeSide)
	}
	pixels, err := decompressor().DecodeAll(r.body, nil)
	if err != nil {
		return nil, err
	}
	if len(pixels) != 4*size.X*size.Y {
		return nil, fmt.Errorf("%d octets are not its pixels", len(pixels))
	}
	return &image.RGBA{Pix: pixels, Stride: 4 * size.X, Rect: image.Rectangle{Max: size}}, nil
}
