package viewer

import (
	"bytes"
	"context"
	"image"
	"image/draw"
	"log/slog"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

const patience = time.Minute

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a server on loopback, with a picture of noise.
type fixture struct {
	*Server
	t        testing.TB
	vnc, web string
	random   *rand.ChaCha8

	logMu sync.Mutex
	log   strings.Builder
}

func newFixture(t testing.TB, config Config) *fixture {
	f := &fixture{t: t, random: rand.NewChaCha8([32]byte{})}
	config.Log = slog.New(slog.NewTextHandler(f, nil))
	f.Server = NewServer(picture.New(), config)
	f.resize(300, 200)
	f.vnc = f.listen(f.ServeVNC)
	f.web = f.listen(f.ServeWeb)
	return f
}

func (f *fixture) listen(serve func(context.Context, net.Listener) error) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(f.t, err)
	done := make(chan error)
	go func() { done <- serve(f.t.Context(), listener) }()
	f.t.Cleanup(func() { must(f.t, <-done) })
	return listener.Addr().String()
}

func (f *fixture) Write(line []byte) (int, error) {
	f.logMu.Lock()
	defer f.logMu.Unlock()
	return f.log.Write(line)
}

func (f *fixture) await(what string, holds func() bool) {
	f.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.t.Fatalf("waited in vain for %s", what)
		}
	}
}

func (f *fixture) awaitLog(text string) {
	f.t.Helper()
	f.await(text, func() bool {
		f.logMu.Lock()
		defer f.logMu.Unlock()
		return strings.Contains(f.log.String(), text)
	})
}

func (f *fixture) resize(width, height int) {
	must(f.t, f.picture.Resize(image.Pt(width, height)))
	f.paint(image.Rect(0, 0, width, height))
}

func (f *fixture) paint(area image.Rectangle) {
	m := image.NewRGBA(area)
	_, _ = f.random.Read(m.Pix) // never fails
	f.picture.Draw(m)
	f.picture.Commit()
}

func (f *fixture) dial() net.Conn {
	conn, err := net.Dial("tcp", f.vnc)
	must(f.t, err)
	f.t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(patience))
	return conn
}

// A watcher is a viewer of a fixture.
type watcher struct {
	*rfb.Client
	f    *fixture
	conn net.Conn
}

func (f *fixture) connect(conn net.Conn, password string, encodings ...rfb.Encoding) (watcher, error) {
	client, err := rfb.Connect(conn, rfb.ClientConfig{Password: password, Encodings: encodings, CheckSize: picture.CheckSize})
	return watcher{client, f, conn}, err
}

func (f *fixture) watch(encodings ...rfb.Encoding) watcher {
	w, err := f.connect(f.dial(), f.config.Password, encodings...)
	must(f.t, err)
	return w
}

func (w watcher) send(message string) {
	_, err := w.conn.Write([]byte(message))
	must(w.f.t, err)
}

func (w watcher) update(area image.Rectangle, incremental bool) rfb.Update {
	w.f.t.Helper()
	w.conn.SetDeadline(time.Now().Add(patience))
	must(w.f.t, w.Request(area, incremental))
	update, err := w.ReadUpdate()
	must(w.f.t, err)
	return update
}

// catchUp takes one update, or two if the size has changed, and checks every pixel.
func (w watcher) catchUp() rfb.Update {
	w.f.t.Helper()
	update := w.update(w.Frame.Rect, true)
	if update.Resized {
		w.update(w.Frame.Rect, true)
	}
	w.check()
	return update
}

// check expects the picture in the top left corner, and black beyond it.
func (w watcher) check() {
	w.f.t.Helper()
	want := image.NewRGBA(w.Frame.Rect)
	draw.Draw(want, want.Rect, image.Black, image.Point{}, draw.Src)
	draw.Draw(want, want.Rect, w.f.picture.Frame().Image(), image.Point{}, draw.Src)
	if !bytes.Equal(w.Frame.Pix, want.Pix) {
		w.f.t.Fatal("the viewer's picture differs")
	}
}
