//go:build interop

package screens

import (
	"encoding/binary"
	"image"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/screentest"
	"github.com/mapgw/mapgw/internal/services/screen/viewer"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// BenchmarkViewMemory changes every pixel of a 1920x1080 screen, ten times a second, for as many
// viewers as view takes. They have nine styles, and read quickly, slowly or not at all.
func BenchmarkViewMemory(b *testing.B) {
	const target = 100 << 20
	g := rig.NewSite(b, rig.Shape{-1}).Gateways[0]
	screen := image.Rect(0, 0, 1920, 1080)
	desk := screentest.NewDesk(b, 1, screen.Size())
	var listener net.Listener
	var err error
	g.Do(func() { listener, err = net.Listen("tcp", sourceAddress) })
	rig.Must(b, err)
	desk.Serve(b, listener, "")
	g.Start(rig.Command(b, "share", "--connect", "127.0.0.1/ops", "--channel", channel, "--vnc", sourceAddress))
	view := g.Start(rig.Command(b, "view", "--connect", "127.0.0.1/ops", "--channel", channel))
	view.AwaitLog("showing")

	var viewers sync.WaitGroup
	b.Cleanup(viewers.Wait)
	formats := []rfb.PixelFormat{rfb.FormatRGBX, rfb.FormatBGRX, {BitsPerPixel: 8, Depth: 8}}
	encodings := []rfb.Encoding{rfb.EncodingTight, rfb.EncodingZRLE, rfb.EncodingRaw}
	pauses := []time.Duration{0, 10 * time.Millisecond, 100 * time.Millisecond, time.Hour}
	for i := range viewer.DefaultMaxViewers {
		conn, err := g.Dial(b.Context(), "tcp", netip.MustParseAddrPort(vncAddress))
		rig.Must(b, err)
		b.Cleanup(func() { conn.Close() })
		opening := formats[i%3].Append([]byte("RFB 003.003\n\x01" + "\x00\x00\x00\x00"))
		opening = binary.BigEndian.AppendUint32(append(opening, 2, 0, 0, 1), uint32(encodings[i/3%3]))
		_, err = conn.Write(opening)
		rig.Must(b, err)
		viewers.Go(func() { repeat(b, 100*time.Millisecond, func() error { return requestChanges(conn) }) })
		viewers.Go(func() { repeat(b, pauses[i%4], func() error { return discard(conn) }) })
	}
	for b.Loop() {
		desk.Photograph(screen)
		time.Sleep(100 * time.Millisecond)
	}
	b.ReportMetric(float64(view.PeakRSS())/(1<<20), "peak-MiB")
	if view.PeakRSS() > target {
		b.Errorf("view took %d MiB", view.PeakRSS()>>20)
	}
}

// repeat ends with the benchmark, or with the first error.
func repeat(b *testing.B, pause time.Duration, step func() error) {
	for step() == nil {
		select {
		case <-time.After(pause):
		case <-b.Context().Done():
			return
		}
	}
}

func requestChanges(conn net.Conn) error {
	_, err := conn.Write([]byte("\x03\x01\x00\x00\x00\x00\xff\xff\xff\xff"))
	return err
}

func discard(conn net.Conn) error {
	_, err := io.CopyN(io.Discard, conn, 64<<10)
	return err
}
