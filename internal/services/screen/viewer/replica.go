package viewer

import (
	"image"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// A replica is the record of what a viewer has on its screen. Its grid is the viewer's, which is
// not the frame's if the viewer cannot resize. The two then share their top left corner.
type replica struct {
	picture.Grid
	tiles []heldTile
}

// A heldTile is the part of a tile's version that a viewer has.
type heldTile struct {
	version uint64 // 0 for the black beyond the frame
	frame   uint64 // the number of the newest frame in which the tile is known to have that version
	area    image.Rectangle
}

func newReplica(grid picture.Grid) replica { return replica{grid, make([]heldTile, grid.Len())} }

func (r replica) forget(area image.Rectangle) {
	for i := range r.Touching(area) {
		r.tiles[i] = heldTile{}
	}
}

// record notes that an area within one tile has been sent from a frame.
func (r replica) record(frame *picture.Frame, area image.Rectangle) {
	r.tiles[r.Index(area.Min)] = heldTile{versionAt(frame, area.Min), frame.Number, area}
}

// lacking returns what the viewer must be sent for its copy of an area to match a frame.
func (r replica) lacking(frame *picture.Frame, wanted image.Rectangle) []image.Rectangle {
	var areas []image.Rectangle
	for i := range r.Touching(wanted) {
		held := &r.tiles[i]
		area := r.Area(i).Intersect(wanted)
		switch {
		case held.area.Empty() || held.version != versionAt(frame, area.Min):
			areas = append(areas, area)
		case area.In(held.area):
			held.frame = frame.Number
		default: // a viewer that asks for a tile's parts in turn must come to an end
			areas = append(areas, r.Area(i))
		}
	}
	return areas
}

// follow returns the frame's move, and records its effect, if the viewer has all that is moved.
func (r replica) follow(frame *picture.Frame, wanted image.Rectangle) *picture.Moved {
	moved := frame.Moved
	if moved == nil || r.Grid != frame.Grid || !moved.To.In(wanted) {
		return nil
	}
	source := moved.To.Add(moved.From.Sub(moved.To.Min))
	for i := range r.Touching(source) {
		if r.tiles[i].frame != frame.Number-1 || r.tiles[i].area != r.Area(i) {
			return nil
		}
	}
	r.forget(moved.To)
	for i := range r.Touching(moved.To) {
		if moved.Exact[i] {
			r.record(frame, r.Area(i))
		}
	}
	return moved
}

// tileAt returns nil beyond the frame.
func tileAt(frame *picture.Frame, p image.Point) *picture.Tile {
	corner := p.Div(picture.TileSide).Mul(picture.TileSide)
	if !corner.In(frame.Bounds()) {
		return nil
	}
	return frame.Tile(frame.Index(corner))
}

func versionAt(frame *picture.Frame, p image.Point) uint64 {
	if tile := tileAt(frame, p); tile != nil {
		return tile.Version
	}
	return 0
}
