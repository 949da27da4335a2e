// Package screentest has the two ends of a shared screen for tests: a VNC server whose picture
// the test paints, and a viewer.
package screentest

import (
	"bytes"
	"context"
	"image"
	"image/color"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
	"github.com/mapgw/mapgw/internal/services/screen/viewer"
)

// A Desk is a screen. One goroutine at a time may paint it.
type Desk struct {
	*picture.Picture
	random *rand.Rand
}

// NewDesk returns a screen of text, which the seed chooses.
func NewDesk(t testing.TB, seed uint64, size image.Point) *Desk {
	d := &Desk{Picture: picture.New(), random: rand.New(rand.NewPCG(seed, 0))}
	d.SetName("desk")
	d.SetSize(t, size)
	return d
}

// Serve is the desk's VNC server, until stop is called or the test ends.
func (d *Desk) Serve(t testing.TB, listener net.Listener, password string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var served sync.WaitGroup
	served.Go(func() { _ = viewer.NewServer(d.Picture, viewer.Config{Password: password}).ServeVNC(ctx, listener) })
	stop = func() {
		cancel()
		served.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// SetSize fills a screen of another size with text.
func (d *Desk) SetSize(t testing.TB, size image.Point) {
	if err := d.Resize(size); err != nil {
		t.Fatal(err)
	}
	d.Write(image.Rectangle{Max: size})
}

// Write paints an area in two colours, as text is.
func (d *Desk) Write(area image.Rectangle) {
	inks := []color.RGBA{{0xff, 0xff, 0xff, 0xff}, {0, 0, 0x40, 0xff}}
	d.paint(area, func(int, int) color.RGBA { return inks[d.random.IntN(6)/5] })
}

// Speckle paints an area at random in 16 colours. That hardly compresses, and is never sent lossy.
func (d *Desk) Speckle(area image.Rectangle) {
	d.paint(area, func(int, int) color.RGBA { return color.RGBA{uint8(d.random.IntN(16) << 4), 0, 0, 0xff} })
}

// Photograph paints an area with grainy shades, as a frame of video is.
func (d *Desk) Photograph(area image.Rectangle) {
	shade := d.random.IntN(256)
	d.paint(area, func(x, y int) color.RGBA {
		grain := d.random.IntN(32)
		return color.RGBA{uint8(shade + x + grain), uint8(y + grain), uint8(x + y + grain), 0xff}
	})
}

func (d *Desk) paint(area image.Rectangle, at func(x, y int) color.RGBA) {
	m := image.NewRGBA(area)
	for y := area.Min.Y; y < area.Max.Y; y++ {
		for x := area.Min.X; x < area.Max.X; x++ {
			m.SetRGBA(x, y, at(x, y))
		}
	}
	d.Draw(m)
	d.Commit()
}

// A Viewer follows a screen, with no loss.
type Viewer struct {
	latest atomic.Pointer[image.RGBA]
	ended  atomic.Pointer[error]
}

// Watch is a viewer on conn until the test ends.
func Watch(t testing.TB, conn net.Conn) *Viewer {
	t.Helper()
	var reader sync.WaitGroup
	t.Cleanup(func() {
		_ = conn.Close()
		reader.Wait()
	})
	client, err := rfb.Connect(conn, rfb.ClientConfig{Encodings: []rfb.Encoding{rfb.EncodingRaw, rfb.EncodingCopyRect}, CheckSize: picture.CheckSize})
	if err != nil {
		t.Fatal(err)
	}
	v := new(Viewer)
	v.latest.Store(new(image.RGBA))
	reader.Go(func() {
		cause := v.follow(client)
		v.ended.Store(&cause)
	})
	return v
}

func (v *Viewer) follow(client *rfb.Client) error {
	for {
		if err := client.Request(client.Frame.Rect, true); err != nil {
			return err
		}
		if _, err := client.ReadUpdate(); err != nil {
			return err
		}
		frame := *client.Frame
		frame.Pix = bytes.Clone(frame.Pix)
		v.latest.Store(&frame)
	}
}

// Shows reports whether the viewer has a picture, to the pixel. It fails the test if the viewer
// has been disconnected.
func (v *Viewer) Shows(t testing.TB, want *image.RGBA) bool {
	t.Helper()
	if cause := v.ended.Load(); cause != nil {
		t.Fatalf("a viewer was disconnected: %v", *cause)
	}
	got := v.latest.Load()
	return got.Rect == want.Rect && bytes.Equal(got.Pix, want.Pix)
}

// Waiting returns the waiting picture at a size.
func Waiting(size image.Point) *image.RGBA {
	p := picture.New()
	_ = p.Resize(size) // a desk has had that size
	p.ShowWaiting()
	p.Commit()
	return p.Frame().Image()
}
