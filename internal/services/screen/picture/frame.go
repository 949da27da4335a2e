package picture

import (
	"bytes"
	"image"
	"image/color"
)

// A Frame is the picture at one moment, with the pointer drawn in. It never changes.
type Frame struct {
	Grid
	Number  uint64 // counts from 1, with no gaps
	Name    string
	Waiting bool   // it is the waiting picture
	Moved   *Moved // or nil

	tiles    []*Tile
	replaced chan struct{}
}

// Tile returns the tile with an index of the frame's grid.
func (f *Frame) Tile(i int) *Tile { return f.tiles[i] }

// Replaced returns a channel that is closed once there is a newer frame.
func (f *Frame) Replaced() <-chan struct{} { return f.replaced }

// Read fills dst from the place that dst.Rect names. What lies outside the frame is left as it is.
func (f *Frame) Read(dst *image.RGBA) { readTiles(dst, f.Grid, f.tiles) }

// Image returns a copy of the whole frame, in which every pixel is opaque.
func (f *Frame) Image() *image.RGBA {
	m := image.NewRGBA(f.Bounds())
	f.Read(m)
	for i := 3; i < len(m.Pix); i += 4 {
		m.Pix[i] = 0xff
	}
	return m
}

func readTiles(dst *image.RGBA, grid Grid, tiles []*Tile) {
	for i := range grid.Touching(dst.Rect) {
		area := dst.Rect.Intersect(tiles[i].Rect)
		for y := area.Min.Y; y < area.Max.Y; y++ {
			copy(row(dst, area, y), row(&tiles[i].RGBA, area, y))
		}
	}
}

// A Tile is one square of a frame. Its Rect is its place in the frame.
type Tile struct {
	image.RGBA
	// Version is the number of the first frame that had this tile. Two tiles of one picture
	// with the same corner and version are the same.
	Version uint64
}

var black = plainRow(color.RGBA{A: 0xff})

func plainRow(c color.RGBA) []byte { return bytes.Repeat([]byte{c.R, c.G, c.B, c.A}, TileSide) }

// plainTile returns a tile of one colour. With a stride of zero, one row serves for all.
func plainTile(area image.Rectangle, row []byte, version uint64) *Tile {
	return &Tile{RGBA: image.RGBA{Pix: row, Rect: area}, Version: version}
}

func (t *Tile) plain() bool { return t.Stride == 0 }

// clone returns a copy that may be written to.
func (t *Tile) clone(version uint64) *Tile {
	pixels := image.RGBA{Stride: 4 * t.Rect.Dx(), Rect: t.Rect}
	if t.plain() {
		pixels.Pix = bytes.Repeat(t.Pix[:pixels.Stride], t.Rect.Dy())
	} else {
		pixels.Pix = bytes.Clone(t.Pix)
	}
	return &Tile{RGBA: pixels, Version: version}
}
