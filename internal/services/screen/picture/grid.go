package picture

import (
	"image"
	"iter"
)

// TileSide is the width and height of a tile. Those at the right and bottom edges may be smaller.
const TileSide = 64

// A Grid divides a picture into tiles, which it numbers from 0 in reading order.
type Grid struct {
	Size image.Point
}

// Bounds returns the whole picture's area.
func (g Grid) Bounds() image.Rectangle { return image.Rectangle{Max: g.Size} }

// Len returns the number of tiles.
func (g Grid) Len() int { return tilesAlong(g.Size.X) * tilesAlong(g.Size.Y) }

// Area returns the place of a tile.
func (g Grid) Area(i int) image.Rectangle {
	columns := tilesAlong(g.Size.X)
	corner := image.Pt(i%columns, i/columns).Mul(TileSide)
	return image.Rect(0, 0, TileSide, TileSide).Add(corner).Intersect(g.Bounds())
}

// Index returns the tile in which a point of the picture lies.
func (g Grid) Index(p image.Point) int { return p.Y/TileSide*tilesAlong(g.Size.X) + p.X/TileSide }

// Touching yields each tile that has a pixel in an area.
func (g Grid) Touching(area image.Rectangle) iter.Seq[int] {
	area = area.Intersect(g.Bounds())
	return func(yield func(int) bool) {
		for y := area.Min.Y / TileSide; y < tilesAlong(area.Max.Y); y++ {
			for x := area.Min.X / TileSide; x < tilesAlong(area.Max.X); x++ {
				if !yield(y*tilesAlong(g.Size.X) + x) {
					return
				}
			}
		}
	}
}

func tilesAlong(pixels int) int { return (pixels + TileSide - 1) / TileSide }
