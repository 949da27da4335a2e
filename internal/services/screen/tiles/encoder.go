package tiles

import (
	"bytes"
	"image"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// maxMoves is how many of an update's moves are passed on. What the rest have moved is sent as patches.
const maxMoves = 64

// nowhere lies outside any screen. The pointer is there until the server gives its place.
var nowhere = image.Pt(0xffff, 0xffff)

// A tileState is what an encoder knows of one tile of its screen.
type tileState struct {
	changed image.Rectangle // what differs from the receivers' and is yet to be sent
	sum     sum             // noSum until it is needed
	// lossySince is when a part was last sent lossy, or zero if the receivers have it exactly.
	lossySince time.Time
	allLossy   bool      // that has been so for every pixel
	wanted     bool      // a receiver lacks it
	repeated   time.Time // when it was last sent because of that
	sentWhole  serial    // the last message that had all of it
}

func (t *tileState) lossy() bool { return !t.lossySince.IsZero() }

// An Encoder is the presenter's end. Call Take and then Flush for each update, Request for each
// request, and Tend after either and whenever it is Due.
type Encoder struct {
	out  outbox
	name string

	grid picture.Grid
	// screen is what a receiver that has missed nothing will have, but for what is lossy.
	screen *image.RGBA
	tiles  []tileState
	moves  []rfb.Move // made on screen, and yet to be sent

	shape       record
	shapeWanted bool

	sumsWanted bool
	sumsSent   time.Time
	lastBeat   time.Time
}

// NewEncoder starts from a copy of frame. It sends none of that until a receiver asks.
// send is called with each message, which is valid only during the call.
func NewEncoder(frame *image.RGBA, name string, send func(message []byte)) *Encoder {
	e := &Encoder{out: outbox{send: send}, name: name, shape: record{kind: recordShape}}
	e.out.point(nowhere)
	e.reset(frame)
	return e
}

func (e *Encoder) reset(frame *image.RGBA) {
	e.grid = picture.Grid{Size: frame.Rect.Size()}
	e.screen = &image.RGBA{Pix: bytes.Clone(frame.Pix), Stride: frame.Stride, Rect: frame.Rect}
	e.tiles = make([]tileState, e.grid.Len())
	e.moves = nil
	e.out.resize(e.grid.Size)
}

// Take copies what an update has changed in frame, which the caller may then draw on again.
func (e *Encoder) Take(frame *image.RGBA, u rfb.Update) {
	if u.Cursor != nil {
		e.shape = encodeShape(u.Cursor.Image, u.Cursor.Hotspot)
		e.out.add(e.shape)
	}
	if u.Position != nil {
		e.out.point(*u.Position)
	}
	if u.Resized {
		e.reset(frame)
		return
	}
	// The comparison comes last, so the result is right whichever moves are made.
	for _, m := range u.Moves[:min(len(u.Moves), maxMoves)] {
		e.move(m)
	}
	touched := make([]bool, len(e.tiles))
	for _, area := range u.Changed {
		for i := range e.grid.Touching(area) {
			touched[i] = true
		}
	}
	for i := range e.tiles {
		if touched[i] {
			e.compare(frame, i)
		}
	}
}

// move carries along what is lossy or lacking, since the receivers move that too.
func (e *Encoder) move(m rfb.Move) {
	if m.To.Empty() {
		return
	}
	m.Apply(e.screen)
	e.moves = append(e.moves, m)
	before := slices.Clone(e.tiles)
	for i := range e.grid.Touching(m.To) {
		tile := &e.tiles[i]
		tile.sum = noSum
		area := e.grid.Area(i)
		if area.In(m.To) {
			tile.lossySince = time.Time{}
			tile.wanted = false
		}
		for from := range e.grid.Touching(area.Intersect(m.To).Add(m.From.Sub(m.To.Min))) {
			tile.wanted = tile.wanted || before[from].wanted
			if before[from].lossySince.After(tile.lossySince) {
				tile.lossySince = before[from].lossySince
			}
		}
	}
}

// compare brings a tile up to date, and notes the smallest area that holds its changes.
func (e *Encoder) compare(frame *image.RGBA, i int) {
	tile := &e.tiles[i]
	area := e.grid.Area(i)
	for y := area.Min.Y; y < area.Max.Y; y++ {
		now := row(frame, area, y)
		was := row(e.screen, area, y)
		if bytes.Equal(now, was) {
			continue
		}
		left := 0
		for colourAt(now, 4*left) == colourAt(was, 4*left) {
			left++
		}
		right := area.Dx() - 1
		for colourAt(now, 4*right) == colourAt(was, 4*right) {
			right--
		}
		copy(was, now)
		tile.changed = tile.changed.Union(image.Rect(area.Min.X+left, y, area.Min.X+right+1, y+1))
		tile.sum = noSum
	}
}

// Flush sends the frame that Take has copied.
func (e *Encoder) Flush(now time.Time) {
	for _, m := range e.moves {
		e.out.add(record{kind: recordMove, area: m.To, body: appendPoint(nil, m.From)})
	}
	e.moves = nil
	var patches []patchPlan
	for i := range e.tiles {
		tile := &e.tiles[i]
		if !tile.changed.Empty() {
			photo := isPhoto(e.screen, tile.changed)
			patches = addPlan(patches, patchPlan{area: tile.changed, photo: photo, lossy: photo})
			tile.changed = image.Rectangle{}
		}
	}
	e.sendPatches(now, patches)
	e.out.endFrame()
}

// sendPatches encodes them on all cores, and sends each as soon as its turn has come.
func (e *Encoder) sendPatches(now time.Time, plans []patchPlan) {
	for patch := range encodeInOrder(e.screen, plans) {
		in := e.out.add(patch)
		for i := range e.grid.Touching(patch.area) {
			tile := &e.tiles[i]
			if e.grid.Area(i).In(patch.area) {
				tile.sentWhole = in
				tile.wanted = false
				tile.allLossy = patch.kind == recordJPEG
				tile.lossySince = time.Time{}
			}
			if patch.kind == recordJPEG {
				tile.lossySince = now
			}
		}
	}
}
