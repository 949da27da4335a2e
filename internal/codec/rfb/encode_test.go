package rfb

import (
	"bufio"
	"bytes"
	"compress/flate"
	"encoding/binary"
	"encoding/hex"
	"image"
	"image/color"
	"io"
	"math/rand/v2"
	"testing"
)

// speckled has runs of up to longestRun pixels, each of one of some number of colours.
func speckled(size image.Point, colours, longestRun int) *image.RGBA {
	random := rand.New(rand.NewPCG(uint64(colours), uint64(longestRun)))
	m := image.NewRGBA(image.Rectangle{Max: size})
	for rest := m.Pix; len(rest) > 0; {
		pixel := binary.LittleEndian.AppendUint32(nil, uint32(random.IntN(colours))*0x0305c7|0xff<<24)
		rest = rest[copy(rest, bytes.Repeat(pixel, 1+random.IntN(longestRun))):]
	}
	return m
}

func TestWhatIsEncodedDecodesToTheSamePixels(t *testing.T) {
	var wire bytes.Buffer
	out := NewServerWriter(&wire)
	client := &Client{r: fieldReader{in: bufio.NewReader(&wire)}}
	var e Encoder
	for _, size := range []image.Point{{64, 64}, {1, 1}, {3, 1}, {11, 1}, {12, 1}, {13, 63}} {
		for _, colours := range []int{1, 2, 3, 4, 5, 16, 17, 127, 128, 256, 257, 5000} {
			for _, longestRun := range []int{1, 9, 600} {
				for _, encoding := range []Encoding{EncodingRaw, EncodingZRLE, EncodingTight} {
					m := speckled(size, colours, longestRun)
					out.Update(1)
					out.Pixels(Rectangle{m.Rect, encoding}, e.Encode(nil, m, Style{FormatRGBX, encoding}))
					if err := out.Flush(); err != nil {
						t.Fatal(err)
					}
					client.Frame = image.NewRGBA(m.Rect)
					_, err := client.ReadUpdate()
					if err != nil || !bytes.Equal(client.Frame.Pix, m.Pix) {
						t.Fatalf("%v, %v, %d colours, runs up to %d: the pixels differ (error: %v)", encoding, size, colours, longestRun, err)
					}
				}
			}
		}
	}
}

func trueColour(bits, depth uint8, bigEndian bool, red, green, blue Component) PixelFormat {
	return PixelFormat{bits, depth, bigEndian, true, red, green, blue}
}

func TestEachFormatHasItsBytesInEachEncoding(t *testing.T) {
	eight := func(shift uint8) Component { return Component{255, shift} }
	m := image.NewRGBA(image.Rect(0, 0, 1, 1))
	m.SetRGBA(0, 0, color.RGBA{0xff, 0x84, 0x21, 0xff})
	var e Encoder
	for name, c := range map[string]struct {
		format           PixelFormat
		raw, zrle, tight string
	}{
		"little-endian":  {FormatBGRX, "2184ff00", "2184ff", "ff8421"},
		"big-endian":     {trueColour(32, 24, true, eight(16), eight(8), eight(0)), "00ff8421", "ff8421", "ff8421"},
		"high bytes":     {trueColour(32, 24, false, eight(24), eight(16), eight(8)), "002184ff", "2184ff", "ff8421"},
		"high, big":      {trueColour(32, 24, true, eight(8), eight(16), eight(24)), "2184ff00", "2184ff", "ff8421"},
		"a gap":          {trueColour(32, 24, false, eight(24), eight(8), eight(0)), "218400ff", "218400ff", "ff8421"},
		"depth 32":       {trueColour(32, 32, false, eight(16), eight(8), eight(0)), "2184ff00", "2184ff00", "2184ff00"},
		"ten bits each":  {trueColour(32, 30, true, Component{1023, 20}, Component{1023, 10}, Component{1023, 0}), "3ff84884", "3ff84884", "3ff84884"},
		"565":            {trueColour(16, 16, false, Component{31, 11}, Component{63, 5}, Component{31, 0}), "24fc", "24fc", "24fc"},
		"555 big-endian": {trueColour(16, 15, true, Component{31, 10}, Component{31, 5}, Component{31, 0}), "7e04", "7e04", "7e04"},
		"233":            {trueColour(8, 8, false, Component{7, 0}, Component{7, 3}, Component{3, 6}), "27", "27", "27"},
		"colour map":     {PixelFormat{BitsPerPixel: 8, Depth: 8}, "c7", "c7", "c7"},
		"map of 64":      {PixelFormat{BitsPerPixel: 16, Depth: 6, BigEndian: true}, "0038", "0038", "0038"},
	} {
		// The stream stays open, so the reader ends with an error.
		zrle, _ := io.ReadAll(flate.NewReader(bytes.NewReader(e.Encode(nil, m, Style{c.format, EncodingZRLE}))))
		got := [3]string{
			hex.EncodeToString(e.Encode(nil, m, Style{c.format, EncodingRaw})),
			hex.EncodeToString(zrle),
			hex.EncodeToString(e.Encode(nil, m, Style{c.format, EncodingTight})),
		}
		if want := [3]string{c.raw, "01" + c.zrle, "80" + c.tight}; got != want {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestTheColourMapHasWhatPixelsMean(t *testing.T) {
	format := PixelFormat{BitsPerPixel: 8, Depth: 8}
	var wire bytes.Buffer
	out := NewServerWriter(&wire)
	out.ColourMap(format)
	if err := out.Flush(); err != nil {
		t.Fatal(err)
	}
	m := speckled(image.Pt(64, 64), 5000, 1)
	for i, index := range new(Encoder).Encode(nil, m, Style{format, EncodingRaw}) {
		for primary := range 3 {
			got := int(wire.Bytes()[6+6*int(index)+2*primary])
			want := int(m.Pix[4*i+primary])
			if max(got-want, want-got) > 26 {
				t.Fatalf("intensity %d is shown as %d", want, got)
			}
		}
	}
}

func FuzzEncodeInAnyFormat(f *testing.F) {
	f.Add(FormatBGRX.Append(nil), uint8(64), uint16(300))
	f.Add(PixelFormat{BitsPerPixel: 16}.Append(nil), uint8(7), uint16(2))
	f.Fuzz(func(t *testing.T, described []byte, width uint8, colours uint16) {
		format := parsePixelFormat(append(described, make([]byte, pixelFormatSize)...))
		if format.Check() != nil {
			return
		}
		m := speckled(image.Pt(1+int(width)%MaxEncodedSide, 9), 1+int(colours), 3)
		var e Encoder
		e.Encode(nil, m, Style{format, EncodingZRLE})
		e.Encode(nil, m, Style{format, EncodingTight})
		if got, want := len(e.Encode(nil, m, Style{format, EncodingRaw})), len(m.Pix)*int(format.BitsPerPixel)/32; got != want {
			t.Errorf("Raw has %d bytes, want %d", got, want)
		}
	})
}
