package picture

import "image"

// Move fills an area with the pixels that are now at another place, whose corner is from. The two
// may overlap. Where either lies outside the picture, nothing is done.
func (p *Picture) Move(to image.Rectangle, from image.Point) {
	by := to.Min.Sub(from)
	to = to.Intersect(p.grid.Bounds()).Intersect(p.grid.Bounds().Add(by))
	p.shift.note(to, by)
	line := &image.RGBA{Pix: make([]byte, 4*to.Dx()), Stride: 4 * to.Dx()}
	for n := range to.Dy() {
		y := to.Min.Y + n
		if by.Y > 0 { // from the bottom, so that no line is overwritten before it is read
			y = to.Max.Y - 1 - n
		}
		line.Rect = image.Rect(to.Min.X, y, to.Max.X, y+1).Sub(by)
		p.Read(line)
		line.Rect = line.Rect.Add(by)
		p.Draw(line)
	}
}

// A shift is an area whose pixels have probably all come the same way.
type shift struct {
	area image.Rectangle
	by   image.Point
}

func (s *shift) note(area image.Rectangle, by image.Point) {
	switch {
	case by == s.by:
		s.area = s.area.Union(area)
	case area.Dx()*area.Dy() > s.area.Dx()*s.area.Dy():
		*s = shift{area, by}
	}
}

// A Moved says that much of a frame is the frame before it, moved. A reader that has that frame
// may copy from From to To, and then needs only those tiles in To that Exact leaves out.
type Moved struct {
	To    image.Rectangle // made of whole tiles
	From  image.Point
	Exact []bool // by the tile's index
}

// between returns the part of the shift that saves work, or nil. It compares the pixels, because
// drawing and the pointer may have changed any of them before the move or after it.
func (s shift) between(last, frame *Frame) *Moved {
	if s.area.Empty() || last.Grid != frame.Grid {
		return nil
	}
	moved := &Moved{Exact: make([]bool, frame.Len())}
	source := image.NewRGBA(image.Rect(0, 0, TileSide, TileSide))
	for i := range frame.Touching(s.area) {
		tile := frame.tiles[i]
		source.Rect = tile.Rect.Sub(s.by)
		if !source.Rect.In(last.Bounds()) {
			continue
		}
		last.Read(source)
		source.Rect = tile.Rect
		moved.Exact[i] = samePixels(&tile.RGBA, source, tile.Rect)
		if moved.Exact[i] && tile.Version == frame.Number {
			moved.To = moved.To.Union(tile.Rect)
		}
	}
	if moved.To.Empty() {
		return nil
	}
	moved.From = moved.To.Min.Sub(s.by)
	return moved
}
