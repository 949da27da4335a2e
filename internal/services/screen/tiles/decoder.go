package tiles

import (
	"errors"
	"fmt"
	"image"
	"time"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// commitTime is how long what has been drawn may wait for the end of its frame, which may be lost.
const commitTime = 250 * time.Millisecond

// A Decoder is a receiver's end, for one encoder. Call Apply for each message, and Tend after
// that and every few hundredths of a second.
type Decoder struct {
	picture *picture.Picture
	grid    picture.Grid // empty before the first message
	canvas  canvas
	last    serial
	pointer picture.Pointer
	shape   sum

	drawnSince time.Time // zero if all is committed
	repair     repair
}

// NewDecoder returns the writer of p, which it leaves alone until the first message. It asks for
// that at once.
func NewDecoder(p *picture.Picture) *Decoder { return &Decoder{picture: p, repair: newRepair(0)} }

// Apply draws a message. One that is malformed counts as lost, and the error says what is wrong with it.
func (d *Decoder) Apply(now time.Time, message []byte) error {
	h, records, err := parseMessage(message)
	if err != nil {
		return err
	}
	if h.size != d.grid.Size {
		d.resize(h.size)
	} else if h.serial != d.last+1 {
		d.repair.noteLoss()
	}
	d.last = h.serial
	d.pointer.Position = h.pointer
	if d.drawnSince.IsZero() {
		d.drawnSince = now
	}
	for _, r := range records {
		if err := d.applyRecord(r); err != nil {
			d.repair.noteLoss()
			return fmt.Errorf("a record of kind %d at %v: %w", r.kind, r.area, err)
		}
	}
	if h.endsFrame {
		d.commit()
	}
	return nil
}

// resize keeps the pixels of an earlier presenter with the same size, since some may be right.
func (d *Decoder) resize(size image.Point) {
	if size != d.picture.Size() || d.picture.Frame().Waiting || d.grid.Len() > 0 {
		_ = d.picture.Resize(size) // parseMessage has checked the size
	}
	d.grid = picture.Grid{Size: size}
	d.repair = newRepair(d.grid.Len())
}

func (d *Decoder) commit() {
	d.picture.SetPointer(d.pointer)
	d.picture.Commit()
	d.drawnSince = time.Time{}
}

func (d *Decoder) applyRecord(r record) error {
	switch r.kind {
	case recordMove:
		return d.move(r)
	case recordIndexed, recordRGB, recordJPEG:
		return d.patch(r)
	case recordShape:
		shape, err := decodeShape(r)
		if err != nil {
			return err
		}
		d.pointer.Shape = shape
		d.pointer.Hotspot = r.area.Min
		d.shape = sumOfShape(r)
		return nil
	case recordSums:
		return d.check(r)
	default:
		return nil // a later version may add kinds that this one can do without
	}
}

var errOutside = errors.New("it is empty, or lies outside the screen")

func (d *Decoder) holds(area image.Rectangle) bool { return !area.Empty() && area.In(d.grid.Bounds()) }

func (d *Decoder) patch(r record) error {
	if !d.holds(r.area) {
		return errOutside
	}
	pixels, err := d.canvas.decode(r)
	if err != nil {
		return err
	}
	d.picture.Draw(pixels)
	for i := range d.grid.Touching(r.area) {
		if d.grid.Area(i).In(r.area) {
			d.repair.noteWhole(i)
		}
	}
	return nil
}

func (d *Decoder) move(r record) error {
	if len(r.body) != 4 {
		return fmt.Errorf("a move has %d octets", len(r.body))
	}
	offset := parsePoint(r.body).Sub(r.area.Min)
	if !d.holds(r.area) || !d.holds(r.area.Add(offset)) {
		return errOutside
	}
	d.picture.Move(r.area, r.area.Min.Add(offset))
	return nil
}

// check finds what is lacking. The sums may be for another receiver, when this one lacks nothing.
func (d *Decoder) check(r record) error {
	s, err := parseSummary(r.body, d.grid.Len())
	if err != nil {
		return err
	}
	d.picture.SetName(s.name)
	if d.Complete() {
		return nil
	}
	d.repair.noteSums(s.shape != d.shape, func(i int) verdict {
		if s.tiles[i] == noSum {
			return unknown
		}
		pixels := d.canvas.image(d.grid.Area(i))
		d.picture.Read(pixels)
		if sumOf(pixels, pixels.Rect) != s.tiles[i] {
			return wrong
		}
		return right
	})
	return nil
}

// Complete reports whether the picture lacks nothing that the encoder has sent so far.
func (d *Decoder) Complete() bool { return !d.repair.needed }

// Tend returns a request to pass to the encoder, or nil. A request may be lost.
func (d *Decoder) Tend(now time.Time) []byte {
	if !d.drawnSince.IsZero() && now.Sub(d.drawnSince) >= commitTime {
		d.commit()
	}
	if !d.repair.isDue(now) {
		return nil
	}
	return request{seen: d.last, size: d.grid.Size, shape: d.repair.lacksShape, tiles: d.repair.ask(now)}.append(nil)
}
