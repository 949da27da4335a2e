package main

import (
	"image"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"time"
)

const (
	desktopRate = 30 // frames a second
	lineHeight  = 13 // of the X server's own font
	lineLength  = 255
)

var (
	desktopBounds = image.Rect(0, 0, 1920, 1080)
	textWindow    = image.Rect(0, 2*stampSide, 1920, 1080)
	videoWindow   = image.Rect(500, 300, 500+640, 300+360)
)

// Each frame has its number in the top left corner, as squares that JPEG cannot blur.
const (
	stampBits = 16
	stampSide = 16
)

func stampSquare(bit int) image.Rectangle {
	return image.Rect(bit*stampSide, 0, (bit+1)*stampSide, stampSide)
}

func readStamp(frame *image.RGBA) (number int) {
	for bit := range stampBits {
		middle := stampSquare(bit).Min.Add(image.Pt(stampSide/2, stampSide/2))
		if frame.RGBAAt(middle.X, middle.Y).G < 0x80 {
			number |= 1 << bit
		}
	}
	return number
}

// A desktop is a screen of text, on which something moves.
type desktop struct {
	*display
	random *rand.Rand
	words  []string

	mu    sync.Mutex
	drawn []time.Time // when each frame went to the X server; the first is number 1
}

func newDesktop(d *display) *desktop {
	desk := &desktop{display: d, random: rand.New(rand.NewPCG(1, 1))}
	for range 500 {
		word := make([]byte, 2+desk.random.IntN(8))
		for i := range word {
			word[i] = byte('a' + desk.random.IntN(26))
		}
		desk.words = append(desk.words, string(word))
	}
	d.fill(desktopBounds, white)
	for y := textWindow.Max.Y; y-lineHeight >= textWindow.Min.Y; y -= lineHeight {
		desk.writeLine(y)
	}
	return desk
}

func (d *desktop) writeLine(bottom int) {
	const descent = 2
	var line strings.Builder
	length := lineLength/4 + d.random.IntN(lineLength*3/4)
	for line.Len() < length {
		line.WriteString(d.words[d.random.IntN(len(d.words))] + " ")
	}
	d.write(image.Pt(0, bottom-descent), line.String()[:length])
}

// scrollText adds two lines at the bottom, as a terminal does.
func (d *desktop) scrollText(int) {
	const height = 2 * lineHeight
	kept := textWindow
	kept.Max.Y -= height
	d.copyArea(kept, kept.Min.Add(image.Pt(0, height)))
	d.fill(image.Rect(0, kept.Max.Y, kept.Max.X, textWindow.Max.Y), white)
	d.writeLine(textWindow.Max.Y - lineHeight)
	d.writeLine(textWindow.Max.Y)
}

// playVideo pans across a landscape, so that every pixel of the window changes.
func (d *desktop) playVideo(frame int) {
	const rowsAtOnce = 60
	from := image.Pt(3*frame, frame)
	for y := 0; y < videoWindow.Dy(); y += rowsAtOnce {
		var pixels []byte
		for line := range rowsAtOnce {
			row := landscape()[(from.Y+y+line)%landscapeSide]
			pixels = append(pixels, row[4*(from.X%landscapeSide):][:4*videoWindow.Dx()]...)
		}
		d.putRows(image.Rect(0, y, videoWindow.Dx(), y+rowsAtOnce).Add(videoWindow.Min), pixels)
	}
}

const landscapeSide = 640

// landscape has detail at every scale, and grain, as a photograph has. It wraps around, and
// each row is there twice.
var landscape = sync.OnceValue(func() (rows [][]byte) {
	random := rand.New(rand.NewPCG(2, 2))
	for y := range landscapeSide {
		var row []byte
		for x := range landscapeSide {
			wave := func(across, down int) float64 {
				return math.Sin(2 * math.Pi * float64(across*x+down*y) / landscapeSide)
			}
			light := 128 + 40*wave(1, 2) + 25*wave(7, -5)*wave(2, 3) + 18*wave(23, 31)*wave(3, -1) + 12*wave(89, -61)*wave(5, 4) + 6*random.Float64()
			row = append(row, byte(light+24*wave(3, 1)), byte(light), byte(light+24*wave(-2, 5)), 0)
		}
		rows = append(rows, append(row, row...))
	}
	return rows
})

// animate draws numbered frames at the desktop's rate, until stop is closed.
func (d *desktop) animate(draw func(frame int), stop <-chan struct{}) error {
	ticker := time.NewTicker(time.Second / desktopRate)
	defer ticker.Stop()
	for frame := 1; frame < 1<<stampBits; frame++ {
		draw(frame)
		for bit := range stampBits {
			d.fill(stampSquare(bit), []uint32{white, black}[frame>>bit&1])
		}
		d.mu.Lock()
		d.drawn = append(d.drawn, time.Now())
		d.mu.Unlock()
		if err := d.flush(); err != nil {
			return err
		}
		select {
		case <-ticker.C:
		case <-stop:
			return nil
		}
	}
	return nil
}

// drawnAt fails for a number that no frame has had.
func (d *desktop) drawnAt(frame int) (time.Time, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if frame < 1 || frame > len(d.drawn) {
		return time.Time{}, false
	}
	return d.drawn[frame-1], true
}
