package picture

import (
	"bytes"
	"image"
	"image/color"
	"image/draw"
	"math/rand/v2"
	"testing"
)

func filled(area image.Rectangle, c color.Color) *image.RGBA {
	m := image.NewRGBA(area)
	draw.Draw(m, area, image.NewUniform(c), image.Point{}, draw.Src)
	return m
}

// A reader that looks now and then, and copies only tiles with a new version, must end up with
// what plain drawing gives.
func TestAReaderThatSkipsFramesIsExact(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	point := func() image.Point { return image.Pt(random.IntN(260)-20, random.IntN(200)-20) }
	shape := filled(image.Rect(0, 0, 20, 30), color.RGBA{0x80, 0, 0, 0x80})
	p := New()
	var model, seen *image.RGBA
	var versions []uint64
	var pointer Pointer
	for step := range 1000 {
		switch kind := random.IntN(4); {
		case step%100 == 0:
			size := image.Pt(1+random.IntN(220), 1+random.IntN(160))
			if err := p.Resize(size); err != nil {
				t.Fatal(err)
			}
			model = filled(image.Rectangle{Max: size}, color.Black)
			seen = image.NewRGBA(model.Rect)
			versions = make([]uint64, Grid{size}.Len())
		case kind == 0:
			pointer = Pointer{Shape: shape, Hotspot: image.Pt(3, 4), Position: point()}
			p.SetPointer(pointer)
		case kind == 1:
			to := image.Rectangle{Min: point(), Max: point()}.Canon()
			from := to.Min.Add(point().Sub(point()).Div(8))
			p.Move(to, from)
			before := &image.RGBA{Pix: bytes.Clone(model.Pix), Stride: model.Stride, Rect: model.Rect}
			draw.Draw(model, to, before, from, draw.Src)
		default:
			patch := filled(image.Rectangle{Min: point(), Max: point()}.Canon(), color.Gray{uint8(step)})
			p.Draw(patch)
			draw.Draw(model, patch.Rect, patch, patch.Rect.Min, draw.Src)
		}
		p.Commit()
		if random.IntN(3) != 0 {
			continue
		}
		for i := range versions {
			if tile := p.Frame().Tile(i); tile.Version > versions[i] {
				versions[i] = tile.Version
				p.Frame().Read(seen.SubImage(tile.Rect).(*image.RGBA))
			}
		}
		want := image.NewRGBA(model.Rect)
		copy(want.Pix, model.Pix)
		draw.Draw(want, pointer.area(), shape, image.Point{}, draw.Over)
		if !bytes.Equal(seen.Pix, want.Pix) {
			t.Fatalf("step %d: the reader's picture differs", step)
		}
	}
}

func TestReadersSeeOnlyWholeFrames(t *testing.T) {
	p := New()
	first := p.Frame()
	before := first.Image()
	patch := filled(image.Rect(900, 500, 1000, 600), color.White)
	p.Draw(patch)
	if p.Frame() != first {
		t.Fatal("there is a new frame before Commit")
	}
	p.Commit()
	<-first.Replaced()
	if !bytes.Equal(first.Image().Pix, before.Pix) {
		t.Error("an old frame has changed")
	}
	second := p.Frame()
	p.Draw(patch)
	p.Commit()
	if p.Frame() != second {
		t.Error("drawing the same pixels made a new frame")
	}
}

func TestSizesBeyondTheLimitsAreRefused(t *testing.T) {
	for _, size := range []image.Point{{0, 1}, {1, -1}, {MaxSide + 1, 1}, {MaxSide, MaxSide}} {
		if New().Resize(size) == nil {
			t.Errorf("%v was accepted", size)
		}
	}
}
