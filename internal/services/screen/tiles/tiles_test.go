package tiles

import (
	"bytes"
	"flag"
	"fmt"
	"image"
	"image/color"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

var seeds = flag.Uint64("seeds", 6, "how many rooms to simulate")

var desk = image.Pt(800, 600)

func TestAStillPictureIsExactWhateverWasLost(t *testing.T) {
	t.Parallel()
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := newRoom(t, seed, image.Pt(300, 200))
			r.enter(0, 0)
			r.enter(0.05, 0)
			r.enter(0.4, 0)
			for range 3 {
				r.enter(0, 50_000)
				for range 12 {
					r.changeAnything()
					r.pass(time.Duration(r.random.IntN(20)) * step)
				}
				r.settle(time.Minute)
			}
		})
	}
}

func TestALostLastMessageIsMadeGood(t *testing.T) {
	t.Parallel()
	r := newRoom(t, 1, desk)
	v := r.enter(0, 0)
	r.settle(time.Second)
	v.loss = 1
	r.scroll(1)
	v.loss = 0
	r.settle(2 * beatPause)
}

func TestANewScreenOfTheSameSizeReplacesTheOld(t *testing.T) {
	t.Parallel()
	r, _ := settled(t)
	r.newFrame(desk)
	r.update(rfb.Update{Resized: true})
	r.settle(time.Second)
}

// settled returns a room with one receiver, and what its picture has cost.
func settled(t *testing.T) (*room, int) {
	r := newRoom(t, 1, desk)
	r.enter(0, 0)
	r.settle(time.Second)
	return r, r.sent
}

func TestANewcomerToAStillScreenWaitsForNoBeat(t *testing.T) {
	t.Parallel()
	r := newRoom(t, 1, desk)
	r.pass(2 * step)
	r.enter(0, 0)
	r.settle(beatPause / 5)
}

func TestThirtyNewcomersShareTheirCopies(t *testing.T) {
	t.Parallel()
	r, one := settled(t)
	r.pass(time.Second)
	r.receivers = nil
	crowd := r.cost(func() {
		for range 30 {
			r.enter(0, 0)
			r.pass(2 * step)
		}
		r.settle(2 * time.Second)
	})
	if 2*crowd > 5*one {
		t.Errorf("30 newcomers within 600 ms cost %d octets, and one %d", crowd, one)
	}
}

func TestASlowReceiverCostsLittleAndEndsUpExact(t *testing.T) {
	t.Parallel()
	window := image.Rect(400, 300, 720, 480)
	play := func(withSlow bool) (moving, still, picture int) {
		r, picture := settled(t)
		if withSlow {
			r.enter(0, 60_000)
			r.settle(20 * time.Second)
		}
		moving = r.cost(func() { r.showVideo(window, 75) })
		still = r.cost(func() { r.settle(20 * time.Second) })
		return moving, still, picture
	}
	moving, still, _ := play(false)
	slowMoving, slowStill, picture := play(true)
	t.Logf("moving %d and %d, still %d and %d, picture %d", moving, slowMoving, still, slowStill, picture)
	if 10*slowMoving > 11*moving || slowStill > still+picture {
		t.Errorf("a slow receiver takes the video from %d octets to %d, and its end from %d to %d", moving, slowMoving, still, slowStill)
	}
}

func TestScrollingCostsOnlyTheNewLines(t *testing.T) {
	t.Parallel()
	r, _ := settled(t)
	r.scroll(50) // the photograph leaves
	all := r.cost(func() {
		r.paintText(r.frame.Rect)
		r.update(rfb.Update{Changed: []image.Rectangle{r.frame.Rect}})
	})
	if line := r.cost(func() { r.scroll(1) }); line > all/20 || !r.receivers[0].shows(r.frame) {
		t.Errorf("a line costs %d octets and the screen %d, or the line is not exact at once", line, all)
	}
}

func TestANewcomerCatchesUpWhileThePictureMoves(t *testing.T) {
	t.Parallel()
	r, _ := settled(t)
	r.pass(repeatPause)
	v := r.enter(0, 0)
	r.scroll(25)
	if !v.shows(r.frame) {
		t.Error("it is not exact after a second of scrolling")
	}
	// The window cuts through tiles, which stay lossy for as long as it plays.
	window := image.Rect(100, 100, 300, 200)
	r.pass(repeatPause)
	r.showVideo(window, 2)
	v = r.enter(0, 0)
	r.showVideo(window, 25)
	beside := image.Rect(64, 100, 100, 200)
	if sumOf(v.picture.Frame().Image(), beside) != sumOf(r.frame, beside) || !v.Complete() {
		t.Error("it lacks the text beside a video")
	}
}

func TestVideoIsLossyUntilItStops(t *testing.T) {
	t.Parallel()
	r, _ := settled(t)
	lossy := r.cost(func() { r.showVideo(image.Rect(0, 0, 320, 192), 1) })
	if exact := r.cost(func() { r.settle(2 * stillTime) }); 4*lossy > exact {
		t.Errorf("a frame costs %d octets, and its exact form %d", lossy, exact)
	}
}

func TestALatecomerGetsThePointerAndTheName(t *testing.T) {
	t.Parallel()
	r := newRoom(t, 1, desk)
	red := color.RGBA{0xff, 0, 0, 0xff}
	shape := image.NewRGBA(image.Rect(0, 0, 300, 4))
	shape.SetRGBA(2, 3, red)
	r.update(rfb.Update{Cursor: &rfb.CursorShape{Image: shape, Hotspot: image.Pt(1, 1)}, Position: &image.Point{X: 700, Y: 500}})
	v := r.enter(0, 0)
	r.pass(time.Second)
	r.frame.SetRGBA(701, 502, red)
	if !v.shows(r.frame) || v.picture.Frame().Name != "desk" {
		t.Errorf("the pointer is not in its place, or the name is %q", v.picture.Frame().Name)
	}
}

func message(size image.Point, records ...record) []byte {
	return appendMessage(nil, header{serial: 1, size: size, endsFrame: true}, records)
}

func TestMalformedMessagesAreNamed(t *testing.T) {
	t.Parallel()
	r := newRoom(t, 1, desk)
	small := image.Rect(0, 0, 8, 8)
	moved := func(patch record, area image.Rectangle) record { return record{patch.kind, area, patch.body} }
	packed := func(kind recordKind, area image.Rectangle, plain []byte) record {
		return record{kind, area, compressor().EncodeAll(plain, nil)}
	}
	whole := message(desk, encodeExact(r.frame, small))
	for want, m := range map[string][]byte{
		"no message of a screen": []byte("a line of text from someone else"),
		"too large":              message(image.Pt(9000, 9000)),
		"within a record's":      whole[:headerSize+1],
		"a record has":           whole[:len(whole)-1],
		"outside the screen":     message(desk, record{recordMove, small, appendPoint(nil, desk)}),
		"it has over":            message(desk, record{recordRGB, r.frame.Rect, nil}),
		"JPEG has 8x8":           message(desk, moved(encodeLossy(r.frame, small), image.Rect(0, 0, 4, 4))),
		"palette lacks":          message(desk, packed(recordIndexed, small, append([]byte{2}, bytes.Repeat([]byte{3}, 9+64)...))),
		"are not its pixels":     message(desk, packed(recordRGB, small, []byte{1})),
		"exceed":                 message(desk, packed(recordRGB, small, make([]byte, 2*maxInflated))),
		"a pointer is over":      message(desk, record{recordShape, r.frame.Rect, nil}),
		"not the sums":           message(desk, record{kind: recordSums}),
	} {
		if err := NewDecoder(picture.New()).Apply(r.now, m); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	size := image.Pt(70, 70)
	r := newRoom(nil, 1, size)
	area := image.Rect(0, 0, 20, 20)
	f.Add(message(size, encodeExact(r.frame, area), encodeExact(r.frame, area.Add(image.Pt(50, 50))), encodeLossy(r.frame, area)))
	f.Add(message(size, record{recordMove, area, appendPoint(nil, image.Pt(5, 5))}, summary{tiles: make([]sum, 4), name: "desk"}.record()))
	f.Add(message(size, encodeShape(image.NewRGBA(area), image.Pt(1, 1))))
	f.Fuzz(func(t *testing.T, m []byte) {
		d := NewDecoder(picture.New())
		if d.Apply(r.now, m) != nil && d.Complete() {
			t.Error("a malformed message has completed the picture")
		}
		if request := d.Tend(r.now.Add(time.Second)); request != nil {
			if _, err := parseRequest(request); err != nil {
				t.Error(err)
			}
		}
	})
}

func FuzzRequest(f *testing.F) {
	size := image.Pt(70, 70)
	f.Add(request{seen: 1, size: size, shape: true, tiles: []int{0, 3}}.append(nil))
	f.Add(request{size: size, tiles: []int{4}}.append(nil))
	f.Fuzz(func(t *testing.T, request []byte) {
		r := newRoom(t, 1, size)
		_ = r.encoder.Request(request)
		r.enter(0, 0)
		r.settle(2 * time.Second)
	})
}
