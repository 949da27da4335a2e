package tiles

import (
	"bytes"
	"image"
	"image/color"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

const (
	step = 10 * time.Millisecond
	// portQueue is how long a message may wait at a slow port.
	portQueue = 250 * time.Millisecond
)

// A room is an encoder and its receivers, on virtual time.
type room struct {
	*testing.T
	random    *rand.Rand
	now       time.Time
	frame     *image.RGBA
	encoder   *Encoder
	receivers []*receiver
	sent      int // octets
}

type receiver struct {
	*Decoder
	picture *picture.Picture
	loss    float64 // of messages and of requests
	rate    int     // of its port, in octets a second, or 0
	queue   []arrival
}

type arrival struct {
	at      time.Time
	message []byte
}

func newRoom(t *testing.T, seed uint64, size image.Point) *room {
	r := &room{T: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0)}
	r.newFrame(size)
	r.encoder = NewEncoder(r.frame, "desk", r.send)
	return r
}

func (r *room) newFrame(size image.Point) {
	r.frame = image.NewRGBA(image.Rectangle{Max: size})
	r.paintText(r.frame.Rect)
	r.paintPhoto(image.Rectangle{Max: size.Div(2)})
}

func (r *room) enter(loss float64, rate int) *receiver {
	p := picture.New()
	v := &receiver{Decoder: NewDecoder(p), picture: p, loss: loss, rate: rate}
	r.receivers = append(r.receivers, v)
	return v
}

func (r *room) send(message []byte) {
	r.sent += len(message)
	for _, v := range r.receivers {
		at := r.now
		if len(v.queue) > 0 {
			at = v.queue[len(v.queue)-1].at
		}
		if r.random.Float64() < v.loss || at.Sub(r.now) > portQueue {
			continue
		}
		if v.rate > 0 {
			at = at.Add(time.Duration(len(message)) * time.Second / time.Duration(v.rate))
		}
		v.queue = append(v.queue, arrival{at, bytes.Clone(message)})
	}
}

func (r *room) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *room) pass(d time.Duration) {
	for range d / step {
		r.now = r.now.Add(step)
		if !r.encoder.Due().After(r.now) {
			r.encoder.Tend(r.now)
		}
		for _, v := range r.receivers {
			for len(v.queue) > 0 && !v.queue[0].at.After(r.now) {
				r.must(v.Apply(r.now, v.queue[0].message))
				v.queue = v.queue[1:]
			}
			if request := v.Tend(r.now); request != nil && r.random.Float64() >= v.loss {
				r.must(r.encoder.Request(request))
			}
		}
	}
}

func (v *receiver) shows(frame *image.RGBA) bool {
	shown := v.picture.Frame()
	return v.Complete() && shown.Bounds() == frame.Rect && bytes.Equal(shown.Image().Pix, frame.Pix)
}

// settle fails unless all pictures become exact within the limit.
func (r *room) settle(limit time.Duration) {
	r.Helper()
	began := r.now
	for i, v := range r.receivers {
		for !v.shows(r.frame) {
			if r.now.Sub(began) > limit {
				r.Fatalf("receiver %d is not exact after %v", i, limit)
			}
			r.pass(10 * step)
		}
	}
}

// cost returns the octets that are sent while f runs.
func (r *room) cost(f func()) int {
	before := r.sent
	f()
	return r.sent - before
}

func (r *room) update(u rfb.Update) {
	r.encoder.Take(r.frame, u)
	r.encoder.Flush(r.now)
}

func (r *room) paintText(area image.Rectangle) {
	inks := []color.RGBA{{0xff, 0xff, 0xff, 0xff}, {0, 0, uint8(r.random.Uint32()), 0xff}}
	for y := area.Min.Y; y < area.Max.Y; y++ {
		for x := area.Min.X; x < area.Max.X; x++ {
			r.frame.SetRGBA(x, y, inks[r.random.IntN(6)/5])
		}
	}
}

func (r *room) paintPhoto(area image.Rectangle) {
	shade := r.random.IntN(256)
	for y := area.Min.Y; y < area.Max.Y; y++ {
		for x := area.Min.X; x < area.Max.X; x++ {
			r.frame.SetRGBA(x, y, color.RGBA{uint8(shade + x + r.random.IntN(8)), uint8(y + r.random.IntN(8)), uint8(x + y), 0xff})
		}
	}
}

func (r *room) showVideo(area image.Rectangle, frames int) {
	for range frames {
		r.paintPhoto(area)
		r.update(rfb.Update{Changed: []image.Rectangle{area}})
		r.pass(4 * step)
	}
}

func (r *room) scroll(lines int) {
	const height = 13
	all := r.frame.Rect
	for range lines {
		m := rfb.Move{To: image.Rect(0, 0, all.Max.X, all.Max.Y-height), From: image.Pt(0, height)}
		m.Apply(r.frame)
		r.paintText(image.Rect(0, m.To.Max.Y, all.Max.X, all.Max.Y))
		r.update(rfb.Update{Moves: []rfb.Move{m}, Changed: []image.Rectangle{all}})
		r.pass(4 * step)
	}
}

func (r *room) anyPoint(within image.Point) image.Point {
	return image.Pt(r.random.IntN(within.X+1), r.random.IntN(within.Y+1))
}

// changeAnything makes one update of a few random steps.
func (r *room) changeAnything() {
	var u rfb.Update
	if r.random.IntN(30) == 0 {
		r.newFrame(r.anyPoint(image.Pt(250, 200)).Add(image.Pt(1, 1)))
		u.Resized = true
	}
	size := r.frame.Rect.Size()
	for range 1 + r.random.IntN(3) {
		area := image.Rectangle{Min: r.anyPoint(size), Max: r.anyPoint(size)}.Canon()
		u.Changed = append(u.Changed, area)
		switch r.random.IntN(3) {
		case 0:
			r.paintText(area)
		case 1:
			r.paintPhoto(area)
		default:
			m := rfb.Move{To: area, From: r.anyPoint(size.Sub(area.Size()))}
			m.Apply(r.frame)
			u.Moves = append(u.Moves, m)
		}
	}
	r.update(u)
}
