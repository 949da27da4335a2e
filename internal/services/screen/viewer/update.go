package viewer

import (
	"context"
	"image"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// maxTitle is the longest name that xrdp takes, in bytes.
const maxTitle = 255

// An updater is the goroutine that writes to a viewer.
type updater struct {
	*viewer
	out     *rfb.ServerWriter
	replica replica
	name    string // as the viewer has it
	warned  bool   // that it is cropped

	encoded []byte      // scratch, for what the cache does not keep
	patch   *image.RGBA // scratch, for part of a tile
}

// An update is what a viewer is about to be sent.
type update struct {
	style        rfb.Style
	colourMap    bool
	size         bool
	extendedSize bool
	refusals     int
	name         bool
	moved        *picture.Moved
	areas        []image.Rectangle // each lies in one tile
	frame        frameRef
}

// sendUpdates returns only with the cause of the connection's end.
func (v *viewer) sendUpdates(ctx context.Context) error {
	u := &updater{viewer: v, out: rfb.NewServerWriter(v)}
	u.begin()
	for {
		if err := u.out.Flush(); err != nil {
			return err
		}
		next, replaced := u.plan()
		u.warnIfCropped()
		if next != nil {
			u.send(next)
			continue
		}
		select {
		case <-v.asked:
		case <-replaced:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (u *updater) begin() {
	frame := u.server.picture.Frame()
	u.replica = newReplica(frame.Grid)
	u.name = frame.Name
	u.out.Init(frame.Size, nativeFormat, title(u.name))
}

func (u *updater) warnIfCropped() {
	cropped := u.status().Cropped
	if cropped && !u.warned {
		u.log.Warn("viewer cropped", "why", "it cannot resize, and the screen has grown; connect it again")
	}
	u.warned = cropped
}

// plan answers the viewer's wishes from the newest frame. If there is nothing to send, it returns
// nil, and the channel that tells when a newer frame may change that.
func (u *updater) plan() (*update, <-chan struct{}) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !u.wishes.update {
		return nil, nil
	}
	frame := u.server.picture.Frame()
	u.shown.SkippedFrames += u.skippedUpTo(frame.Number)
	u.newestSeen = frame.Number
	u.replica.forget(u.wishes.forgotten)
	u.wishes.forgotten = image.Rectangle{}

	next := &update{style: u.abilities.style, colourMap: u.wishes.colourMap, frame: referTo(frame)}
	if u.planSize(next, frame.Grid) {
		return next, nil
	}
	u.shown.Cropped = !frame.Bounds().In(u.replica.Bounds())
	next.name = u.abilities.name && frame.Name != u.name
	if next.name {
		u.name = frame.Name
	}
	if u.abilities.copyRect && !u.wishes.afresh {
		next.moved = u.replica.follow(frame, u.wishes.area)
	}
	next.areas = u.replica.lacking(frame, u.wishes.area)
	if next.rectangles() == 0 && !u.wishes.afresh {
		return nil, frame.Replaced()
	}
	if next.moved != nil || len(next.areas) > 0 {
		u.shown.Frames++
	}
	u.wishes = wishes{}
	return next, nil
}

// planSize reports whether the update must be about the size, which leaves no room for pixels.
func (u *updater) planSize(next *update, grid picture.Grid) bool {
	can := u.abilities
	resized := (can.size || can.extendedSize) && grid != u.replica.Grid
	if can.extendedSize {
		next.extendedSize = resized || u.wishes.afresh
		next.refusals = u.wishes.resizes
	} else {
		next.size = resized
	}
	switch {
	case resized:
		u.replica = newReplica(grid)
		u.wishes = wishes{}
	case next.rectangles() > 0: // the pixels that it asked for follow in an update of their own
		u.wishes = wishes{update: true, area: u.wishes.area}
	}
	return next.rectangles() > 0
}

func (next *update) rectangles() int {
	count := next.refusals + len(next.areas)
	for _, present := range []bool{next.size, next.extendedSize, next.name, next.moved != nil} {
		if present {
			count++
		}
	}
	return count
}

func (u *updater) send(next *update) {
	if next.colourMap {
		u.out.ColourMap(next.style.Format)
	}
	u.out.Update(next.rectangles())
	if next.size {
		u.out.Size(u.replica.Size)
	}
	if next.extendedSize {
		u.out.ExtendedSize(u.replica.Size, false)
	}
	for range next.refusals {
		u.out.ExtendedSize(u.replica.Size, true)
	}
	if next.name {
		u.out.Name(title(u.name))
	}
	if next.moved != nil {
		u.out.Copy(next.moved.To, next.moved.From)
	}
	for _, area := range next.areas {
		u.out.Pixels(rfb.Rectangle{Area: area, Encoding: next.style.Encoding}, u.encode(next, area))
	}
}

// encode returns bytes that last until the next call.
func (u *updater) encode(next *update, area image.Rectangle) []byte {
	frame := next.frame.resolve(u.server.picture)
	u.replica.record(frame, area)
	tile := tileAt(frame, area.Min)
	var pixels *image.RGBA
	switch {
	case tile == nil || tile.Rect != area:
		pixels = u.cut(frame, area)
	case next.style.Encoding == rfb.EncodingRaw: // quick to make, and large to keep
		pixels = &tile.RGBA
	default:
		return u.server.tiles.get(tile, next.style)
	}
	u.encoded = u.server.tiles.encode(u.encoded[:0], pixels, next.style)
	return u.encoded
}

// cut copies an area that is not just one tile. What lies outside the frame is black.
func (u *updater) cut(frame *picture.Frame, area image.Rectangle) *image.RGBA {
	if u.patch == nil {
		u.patch = image.NewRGBA(image.Rect(0, 0, picture.TileSide, picture.TileSide))
	}
	clear(u.patch.Pix)
	u.patch.Rect = area
	frame.Read(u.patch)
	return u.patch
}

// title makes a presenter's name safe for viewers, some of which print it on a terminal.
func title(name string) string {
	name = text.Printable(name)
	return strings.ToValidUTF8(name[:min(len(name), maxTitle)], "")
}
