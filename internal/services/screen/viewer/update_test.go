package viewer

import (
	"bufio"
	"bytes"
	"image"
	"image/draw"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"weak"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

const (
	listOnlyRaw = "\x02\x00\x00\x01\x00\x00\x00\x00"
	requestAll  = "\x03\x00\x00\x00\x00\x00\xff\xff\xff\xff"
)

func TestViewersAtAnyPaceAreExact(t *testing.T) {
	f := newFixture(t, Config{})
	watchers := []watcher{
		f.watch(rfb.EncodingTight, rfb.EncodingCopyRect), f.watch(rfb.EncodingZRLE, rfb.EncodingCopyRect),
		f.watch(rfb.EncodingTight), f.watch(rfb.EncodingHextile, rfb.EncodingCopyRect),
	}
	random := rand.New(rand.NewPCG(3, 4))
	point := func() image.Point { return image.Pt(random.IntN(200), random.IntN(150)) }
	shape := image.NewRGBA(image.Rect(0, 0, 9, 9))
	draw.Draw(shape, shape.Rect, image.White, image.Point{}, draw.Src)
	moves := 0
	for step := range 40 {
		switch random.IntN(8) {
		case 0:
			f.resize(200+random.IntN(150), 150+random.IntN(150))
		case 1:
			f.picture.SetPointer(picture.Pointer{Shape: shape, Position: point()})
		default:
			f.picture.Move(f.picture.Frame().Bounds(), point().Sub(point()).Div(5))
		}
		f.paint(image.Rect(0, 0, 20, 20).Add(point()))
		for i, w := range watchers {
			if step%(i+1) == 0 || random.IntN(2) == 0 {
				moves += len(w.catchUp().Moves)
			}
		}
	}
	if moves < 20 {
		t.Errorf("only %d moves were sent as copies", moves)
	}
}

func TestAViewerGetsOnlyWhatItAsksFor(t *testing.T) {
	f := newFixture(t, Config{})
	w := f.watch(rfb.EncodingZRLE)
	w.catchUp()
	expect := func(got rfb.Update, want ...image.Rectangle) {
		t.Helper()
		if !slices.Equal(got.Changed, want) {
			t.Errorf("got %v, want %v", got.Changed, want)
		}
	}
	spot := image.Rect(70, 70, 80, 80)
	tile := image.Rect(64, 64, 128, 128)
	f.paint(spot)
	expect(w.update(w.Frame.Rect, true), tile)
	expect(w.update(spot, false), spot)
	expect(w.update(image.Rect(900, 900, 999, 999), false))
	f.paint(spot)
	f.paint(image.Rect(0, 0, 1, 1))
	expect(w.update(spot, true), spot)
	expect(w.catchUp(), image.Rect(0, 0, 64, 64), tile)
}

func TestAViewerThatCannotResizeKeepsItsSize(t *testing.T) {
	f := newFixture(t, Config{})
	w := f.watch()
	w.send(listOnlyRaw)
	for _, size := range []image.Point{{300, 200}, {100, 70}, {400, 100}, {310, 210}, {300, 200}} {
		f.resize(size.X, size.Y)
		if w.catchUp().Resized {
			t.Fatal("it was resized")
		}
		if got := f.Status().Viewers[0].Cropped; got != (size.X > 300) {
			t.Errorf("at %v, Cropped is %v", size, got)
		}
	}
	f.awaitLog("viewer cropped")
}

func TestMessagesThatAreNotPixels(t *testing.T) {
	f := newFixture(t, Config{})
	conn := f.dial()
	exchange := func(send, want string) {
		t.Helper()
		_, err := conn.Write([]byte(send))
		must(t, err)
		got := make([]byte, len(want))
		_, err = io.ReadFull(conn, got)
		must(t, err)
		if string(got) != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	const (
		one      = "\x00\x00\x00\x01"
		zero     = "\x00\x00\x00\x00"
		extended = "\xff\xff\xfe\xcc"
		name     = "\xff\xff\xfe\xcd"
		changes  = "\x03\x01" + zero + zero
	)
	layout := func(why, size string) string {
		return one + why + size + extended + "\x01\x00\x00\x00" + one + zero + size + zero
	}
	exchange("RFB 003.003\n\x01", "RFB 003.008\n"+one+"\x01\x2c\x00\xc8"+string(nativeFormat.Append(nil))+"\x00\x00\x00\x17Waiting for a presenter")
	exchange("\x02\x00\x00\x02"+extended+name+"\x03\x00"+zero+zero, layout(zero, "\x01\x2c\x00\xc8"))
	exchange("\xfb\x00\x00\x09\x00\x09\x01\x00"+strings.Repeat(zero, 4), layout("\x00\x01\x00\x01", "\x01\x2c\x00\xc8"))
	f.resize(2, 1)
	exchange("", layout(zero, "\x00\x02\x00\x01"))
	f.picture.SetName("a\x1b")
	f.picture.Commit()
	exchange(changes, one+zero+zero+name+"\x00\x00\x00\x04a\ufffd")

	colourMap := rfb.PixelFormat{BitsPerPixel: 8, Depth: 3}.Append([]byte(zero))
	exchange(string(colourMap)+requestAll, "\x01\x00\x00\x00\x00\x08"+zero+"\x00\x00"+zero+"\xff\xff")
}

func TestAFrozenViewerDelaysNoOtherAndKeepsNoFrame(t *testing.T) {
	f := newFixture(t, Config{})
	near, far := net.Pipe() // holds no bytes, so the server's first write waits
	served := make(chan struct{})
	go func() {
		defer close(served)
		f.serve(t.Context(), far, "frozen", false)
	}()
	t.Cleanup(func() { <-served })
	frozen, err := f.connect(near, "", rfb.EncodingRaw)
	must(t, err)
	frozen.send(requestAll)
	f.await("the update to begin", func() bool { return f.Status().Frames == 1 })
	begun := weak.Make(f.picture.Frame())

	healthy := f.watch(rfb.EncodingTight)
	for i := range 20 {
		f.resize(250+i, 100)
		healthy.catchUp()
	}
	f.await("the frame to be freed", func() bool {
		runtime.GC()
		return begun.Value() == nil
	})
	if viewers := f.Status().Viewers; viewers[0].SkippedFrames != 19 || viewers[1].SkippedFrames != 0 {
		t.Errorf("got %+v", viewers)
	}
	_, err = frozen.ReadUpdate()
	must(t, err)
	frozen.catchUp()
}

func TestASlowUpdateMovesOnToANewerFrame(t *testing.T) {
	f := newFixture(t, Config{})
	begun := f.picture.Frame()
	ref := referTo(begun)
	for range maxFramesBehind {
		f.paint(begun.Bounds())
	}
	if ref.resolve(f.picture) != begun {
		t.Error("the update left its frame too soon")
	}
	f.paint(begun.Bounds())
	if ref.resolve(f.picture) != f.picture.Frame() {
		t.Error("the update keeps an old frame in use")
	}
	runtime.KeepAlive(begun)
}

func TestAnotherFormatBringsEveryPixelAgain(t *testing.T) {
	f := newFixture(t, Config{})
	w := f.watch()
	w.send(string(rfb.FormatBGRX.Append([]byte{0, 0, 0, 0})))
	w.update(w.Frame.Rect, true)
	w.send(string(rfb.FormatRGBX.Append([]byte{0, 0, 0, 0})))
	f.paint(image.Rect(0, 0, 1, 1))
	w.catchUp()
}

func TestTheCacheIsSharedAndBounded(t *testing.T) {
	f := newFixture(t, Config{})
	f.resize(1920, 1200)
	frame := f.picture.Frame()
	style := rfb.Style{Format: nativeFormat, Encoding: rfb.EncodingRaw}
	first := f.tiles.get(frame.Tile(0), style)
	if &first[0] != &f.tiles.get(frame.Tile(0), style)[0] {
		t.Error("a tile was encoded twice")
	}
	for i := range frame.Len() {
		f.tiles.get(frame.Tile(i), style)
	}
	kept := 0
	for _, entry := range f.tiles.entries {
		kept += len(entry.data)
	}
	if kept > maxCacheBytes || kept < maxCacheBytes/2 {
		t.Errorf("the cache holds %d bytes", kept)
	}
}

// FuzzViewer gives the server whatever a viewer might send after its handshake.
func FuzzViewer(f *testing.F) {
	f.Add([]byte(listOnlyRaw + requestAll))
	f.Add([]byte("\x02\x00\x00\x02\x00\x00\x00\x10\xff\xff\xfe\xcc\x03\x00\x00\x3f\x00\x01\x00\x09\xff\xff" + requestAll))
	f.Add(append(rfb.PixelFormat{BitsPerPixel: 8}.Append([]byte{0, 0, 0, 0}), requestAll...))
	p := picture.New()
	must(f, p.Resize(image.Pt(100, 70)))
	p.Commit()
	s := NewServer(p, Config{})
	f.Fuzz(func(t *testing.T, messages []byte) {
		u := &updater{viewer: newViewer(s, nil, "", false, s.config.Log), out: rfb.NewServerWriter(io.Discard)}
		u.begin()
		in := bufio.NewReader(bytes.NewReader(messages))
		for {
			request, err := rfb.ReadRequest(in)
			if err != nil {
				return
			}
			u.note(request)
			if next, _ := u.plan(); next != nil {
				u.send(next)
				if slices.ContainsFunc(next.areas, func(a image.Rectangle) bool { return a.Empty() || !a.In(p.Frame().Bounds()) }) {
					t.Fatalf("sent %v", next.areas)
				}
			}
		}
	})
}
