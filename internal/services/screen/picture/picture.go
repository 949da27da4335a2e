// Package picture is a frame buffer that one writer updates and many readers follow.
//
// The writer draws, and then commits a Frame. A frame never changes, and shares with the frame
// before it every tile that was not drawn on. So a reader takes no lock, sees no half frame, and
// finds what has changed by comparing the versions of tiles, however many frames it has missed.
package picture

import (
	"bytes"
	"fmt"
	"image"
	"image/draw"
	"slices"
	"sync/atomic"
)

// The largest picture.
const (
	MaxSide   = 8192
	MaxPixels = 4096 * 4096
)

// CheckSize says why a picture cannot have a size.
func CheckSize(size image.Point) error {
	switch {
	case size.X < 1 || size.Y < 1:
		return fmt.Errorf("a screen of %dx%d has no pixels", size.X, size.Y)
	case size.X > MaxSide || size.Y > MaxSide || size.X*size.Y > MaxPixels:
		return fmt.Errorf("a screen of %dx%d is too large: the limits are %d pixels a side and %d in all",
			size.X, size.Y, MaxSide, MaxPixels)
	}
	return nil
}

// A Picture is a screen's pixels, name and pointer. Anyone may call Frame. The other methods are
// the writer's, and readers see nothing of what they do until Commit.
type Picture struct {
	committed atomic.Pointer[Frame]

	number  uint64 // of the frame that is being drawn; only tiles of this version may be written to
	grid    Grid
	tiles   []*Tile // without the pointer
	name    string
	pointer Pointer
	waiting bool
	shift   shift   // the largest move since the last frame
	drawn   Pointer // the pointer in the committed frame
	under   []*Tile // the committed frame's tiles without the pointer
}

// New returns a picture whose first frame is the waiting picture.
func New() *Picture {
	p := &Picture{number: 1}
	p.clear(firstSize)
	p.ShowWaiting()
	p.Commit()
	return p
}

// Frame returns the newest frame. A reader that keeps it keeps its pixels in memory.
func (p *Picture) Frame() *Frame { return p.committed.Load() }

// Size returns the size that the next frame will have.
func (p *Picture) Size() image.Point { return p.grid.Size }

// Resize makes the picture black, at a size that may be the one it has. It ends ShowWaiting.
func (p *Picture) Resize(size image.Point) error {
	if err := CheckSize(size); err != nil {
		return err
	}
	p.clear(size)
	p.waiting = false
	return nil
}

func (p *Picture) clear(size image.Point) {
	p.grid = Grid{size}
	p.tiles = make([]*Tile, p.grid.Len())
	for i := range p.tiles {
		p.tiles[i] = plainTile(p.grid.Area(i), black, p.number)
	}
}

// SetName sets the title that viewers show.
func (p *Picture) SetName(name string) { p.name = name }

// SetPointer sets what is drawn over the picture. The zero Pointer is none.
func (p *Picture) SetPointer(pointer Pointer) { p.pointer = pointer }

// Draw copies src to the place that src.Rect names, less what lies outside the picture. The
// fourth byte of a pixel means nothing. Calls that touch no tile in common may run at once.
func (p *Picture) Draw(src *image.RGBA) {
	for i := range p.grid.Touching(src.Rect) {
		tile := p.tiles[i]
		area := src.Rect.Intersect(tile.Rect)
		if samePixels(&tile.RGBA, src, area) {
			continue
		}
		if tile.Version != p.number || tile.plain() {
			tile = tile.clone(p.number)
			p.tiles[i] = tile
		}
		draw.Draw(&tile.RGBA, area, src, area.Min, draw.Src)
	}
}

// Read fills dst from the place that dst.Rect names, with all that has been drawn and no pointer.
func (p *Picture) Read(dst *image.RGBA) { readTiles(dst, p.grid, p.tiles) }

// Commit makes all that was done since the last call the newest frame, and wakes the readers.
// If nothing has changed, there is no new frame.
func (p *Picture) Commit() {
	last := p.Frame()
	if last != nil && !p.differsFrom(last) {
		return
	}
	frame := &Frame{
		Number: p.number, Grid: p.grid, Name: p.name, Waiting: p.waiting,
		tiles: slices.Clone(p.tiles), replaced: make(chan struct{}),
	}
	p.drawPointer(frame, last)
	frame.Moved = p.shift.between(last, frame)
	p.shift = shift{}
	p.drawn = p.pointer
	p.under = append(p.under[:0], p.tiles...)
	p.number++
	p.committed.Store(frame)
	if last != nil {
		close(last.replaced)
	}
}

func (p *Picture) differsFrom(last *Frame) bool {
	return p.name != last.Name || p.pointer != p.drawn || !slices.Equal(p.tiles, p.under)
}

func samePixels(a, b *image.RGBA, area image.Rectangle) bool {
	for y := area.Min.Y; y < area.Max.Y; y++ {
		if !bytes.Equal(row(a, area, y), row(b, area, y)) {
			return false
		}
	}
	return true
}

func row(m *image.RGBA, area image.Rectangle, y int) []byte {
	return m.Pix[m.PixOffset(area.Min.X, y):][:4*area.Dx()]
}
