//go:build interop

package screens

import (
	"bytes"
	"flag"
	"image"
	"image/color"
	"image/png"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

var pictures = flag.String("pictures", "", "save what a viewer showed, when it was wrong, in this `directory`")

// testCard has patches of one colour, of few, of many and of noise, so that every encoder takes
// each of its ways. The patches are larger than tiles, and do not line up with them.
func testCard(size image.Point, seed uint64) *image.RGBA {
	const patch = 136
	random := rand.New(rand.NewPCG(seed, 0))
	m := image.NewRGBA(image.Rectangle{Max: size})
	for y := range size.Y {
		for x := range size.X {
			n := x/patch + y/patch*3 + int(seed)
			colours := []int{1 << 24, 1, 2, 4, 11, 100, 200, 0}[n%8]
			value := uint32(x/5 + y*300) // runs of many colours
			if colours > 0 {
				value = uint32(random.IntN(colours))
			}
			value = (value + uint32(n)) * 0x9e3779
			m.SetRGBA(x, y, color.RGBA{uint8(value), uint8(value >> 8), uint8(value >> 16), 0xff})
		}
	}
	return m
}

// A watcher is a stock viewer that runs.
type watcher struct {
	name string
	// look returns what it shows, when the presented screen has a size.
	look func(size image.Point) *image.RGBA
	// fixed is its size, if it cannot resize.
	fixed image.Point
}

// awaitExact waits until each watcher shows every pixel of a picture that it has room for.
func awaitExact(t *testing.T, when string, want *image.RGBA, watchers ...watcher) {
	t.Helper()
	began := time.Now()
	for _, w := range watchers {
		part := want
		if w.fixed != (image.Point{}) {
			part = want.SubImage(image.Rectangle{Max: w.fixed}).(*image.RGBA)
		}
		for {
			got := w.look(want.Rect.Size())
			wrong := differingArea(align(got, part), part)
			if wrong.Empty() {
				break
			}
			if time.Since(began) > lab.Patience {
				save(t, w.name, got)
				t.Fatalf("%s, %s has wrong pixels in %v", when, w.name, wrong)
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	t.Logf("%s: exact in %d viewers after %v", when, len(watchers), time.Since(began).Round(time.Millisecond))
}

// align moves the origin of what is shown to where the picture's first row is, since a viewer
// puts its window where it likes.
func align(got, want *image.RGBA) *image.RGBA {
	at := max(0, bytes.Index(got.Pix, want.Pix[:4*want.Rect.Dx()]))
	return &image.RGBA{Pix: got.Pix, Stride: got.Stride, Rect: got.Rect.Sub(image.Pt(at%got.Stride/4, at/got.Stride))}
}

// differingArea returns the smallest area that holds every wrong or missing pixel.
func differingArea(got, want *image.RGBA) (area image.Rectangle) {
	for y := range want.Rect.Dy() {
		for x := range want.Rect.Dx() {
			if got.RGBAAt(x, y) != want.RGBAAt(x, y) {
				area = area.Union(image.Rect(x, y, x+1, y+1))
			}
		}
	}
	return area
}

func save(t *testing.T, name string, m image.Image) {
	if *pictures == "" {
		return
	}
	var encoded bytes.Buffer
	rig.Must(t, png.Encode(&encoded, m))
	rig.Must(t, os.WriteFile(filepath.Join(*pictures, strings.ReplaceAll(name, " ", "-")+".png"), encoded.Bytes(), 0o644))
}
