package picture

import (
	"image"
	"image/draw"
)

// A Pointer is the presenter's mouse pointer. It is drawn into the frames, because a viewer that
// is given its shape shows it at the viewer's own mouse.
type Pointer struct {
	Shape    *image.RGBA // with alpha; nil hides the pointer. It must not change afterwards
	Hotspot  image.Point // the point of Shape that lies at Position
	Position image.Point
}

func (p Pointer) area() image.Rectangle {
	if p.Shape == nil {
		return image.Rectangle{}
	}
	return p.Shape.Rect.Add(p.Position.Sub(p.Hotspot))
}

// drawPointer gives a new frame tiles of its own under the pointer. A tile that the pointer has
// left gets a new version too, or it would seem older than the one that it replaces.
func (p *Picture) drawPointer(frame, last *Frame) {
	moved := p.pointer != p.drawn
	if moved {
		for i := range p.grid.Touching(p.drawn.area()) {
			p.tiles[i] = p.tiles[i].clone(p.number)
			frame.tiles[i] = p.tiles[i]
		}
	}
	area := p.pointer.area()
	for i := range p.grid.Touching(area) {
		if !moved && p.tiles[i].Version != p.number {
			frame.tiles[i] = last.tiles[i]
			continue
		}
		tile := p.tiles[i].clone(p.number)
		draw.Draw(&tile.RGBA, area, p.pointer.Shape, p.pointer.Shape.Rect.Min, draw.Over)
		frame.tiles[i] = tile
	}
}
