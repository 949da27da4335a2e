package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const (
	vncPort = 5900
	x11Port = 6000
	// screenWarmUp leaves out the first picture, and the proving of multicast.
	screenWarmUp = time.Second
)

var loopback = netip.MustParseAddr("127.0.0.1")

// viewerConfig asks for what TigerVNC's viewer does on a LAN.
var viewerConfig = rfb.ClientConfig{
	Encodings: []rfb.Encoding{rfb.EncodingTight, rfb.EncodingCopyRect, rfb.EncodingCursor, rfb.EncodingCompression0 + 2, rfb.EncodingQuality0 + 8},
	CheckSize: picture.CheckSize,
}

// measureScreen times the viewer of the first host. The other hosts take the same traffic and
// decode nothing, since they all share this machine's cores.
func measureScreen(t *trial) figures {
	f := newField(t)
	desk := f.startDesktop()
	var conn net.Conn
	var view *lab.Process
	if t.contender == direct {
		conn = f.connectDirectly()
	} else {
		conn, view = f.connectThroughMapgw()
	}
	draw := desk.scrollText
	if t.name == caseVideo {
		draw = desk.playVideo
	}
	stop := make(chan struct{})
	var animation sync.WaitGroup
	animation.Go(func() {
		if err := desk.animate(draw, stop); err != nil {
			t.Error(err)
		}
	})
	defer animation.Wait()
	defer close(stop)

	w := newWatcher(t, conn, desk)
	w.watch(screenWarmUp)
	began := time.Now()
	before := f.source.Sent()
	delays := w.watch(t.options.duration)
	seconds := time.Since(began).Seconds()
	result := figures{
		frameRate: float64(len(delays)) / seconds, frameDelay: quantile(delays, 0.5),
		linkRate: 8 * float64(f.source.Sent()-before) / megabyte / seconds,
	}
	if view != nil {
		result[resident] = float64(view.PeakRSS()) / mebibyte
		t.writeProfile(view)
	}
	f.finish()
	return result
}

func (f *field) startDesktop() *desktop {
	// With -displayfd the server makes no lock file, which would be outside the lab.
	cmd := exec.Command("Xtigervnc", "-displayfd", "1", "-geometry", fmt.Sprintf("%dx%d", desktopBounds.Dx(), desktopBounds.Dy()),
		"-depth", "24", "-ac", "-listen", "tcp", "-nolisten", "unix", "-nolisten", "local", "-noreset",
		"-SecurityTypes", "None", "-AlwaysShared", "-UseBlacklist=0", "-rfbport", fmt.Sprint(vncPort))
	numbers, w := f.pipe()
	cmd.Stdout = w
	f.source.Start(cmd)
	rig.Must(f, numbers.SetReadDeadline(time.Now().Add(lab.Patience)))
	var number uint16
	_, err := fmt.Fscanln(numbers, &number)
	rig.Must(f, err)
	d, err := openDisplay(f.dial(f.source, loopback, x11Port+number))
	rig.Must(f, err)
	desk := newDesktop(d)
	rig.Must(f, desk.flush())
	return desk
}

func (f *field) dial(from *lab.Host, to netip.Addr, port uint16) net.Conn {
	conn, err := from.Dial(f.Context(), "tcp", netip.AddrPortFrom(to, port))
	rig.Must(f, err)
	f.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (f *field) connectDirectly() net.Conn {
	for _, h := range f.receivers[1:] {
		conn := f.dial(h, f.source.IPv4, vncPort)
		c, err := rfb.Connect(conn, viewerConfig)
		rig.Must(f, err)
		// It does not find where an update ends, and so asks for one whenever data has come.
		go func() {
			buffer := make([]byte, 256<<10)
			for c.Request(desktopBounds, true) == nil {
				_, _ = io.ReadAtLeast(conn, buffer, 1) // the next request fails too
			}
		}()
	}
	return f.dial(f.receivers[0], f.source.IPv4, vncPort)
}

func (f *field) connectThroughMapgw() (net.Conn, *lab.Process) {
	f.serve(rig.Config{})
	start := func(h *lab.Host, command string, flags ...string) *lab.Process {
		cmd := rig.Command(f, append([]string{command, "--channel", fmt.Sprint(rig.Channel)}, flags...)...)
		cmd.Env = append(os.Environ(), f.profileEnv(command)...)
		return h.Start(cmd)
	}
	share := start(f.source, "share", "--vnc", netip.AddrPortFrom(loopback, vncPort).String())
	f.collectProfile(share)
	gateway := fmt.Sprint("map://", f.source.IPv4)
	var others []*lab.Process
	for _, h := range f.receivers[1:] {
		others = append(others, h.Start(client{Role: lightView, Server: gateway}.command(f.trial)))
	}
	for _, p := range others {
		p.AwaitLog("receiving")
	}
	view := start(f.receivers[0], "view", "--connect", gateway, "--insecure")
	view.AwaitLog("showing")
	return f.dial(f.receivers[0], loopback, vncPort), view
}

// runLightView takes a screen's messages, as view does, and discards them.
func runLightView(c client) error {
	ctx := context.Background()
	node, err := mapnet.NewNode(mapnet.Config{})
	if err != nil {
		return err
	}
	options := func(mcs.Address) ([]mcs.DialOption, error) { return []mcs.DialOption{mcs.WithTransport(node)}, nil }
	channel, err := live.Open(live.Config{Client: mcs.ClientConfig{Gateways: []string{c.Server}, Options: options}, Channel: rig.Channel})
	if err != nil {
		return err
	}
	sayReceiving := sync.OnceFunc(func() { fmt.Fprintln(os.Stderr, "receiving") })
	for {
		event, err := channel.Receive(ctx)
		if err != nil {
			return err
		}
		if _, ok := event.(*live.Message); ok {
			sayReceiving()
		}
	}
}

// A watcher is a viewer that reads the number of each frame.
type watcher struct {
	*trial
	conn   net.Conn
	client *rfb.Client
	desk   *desktop
	latest int
}

func newWatcher(t *trial, conn net.Conn, desk *desktop) *watcher {
	c, err := rfb.Connect(conn, viewerConfig)
	rig.Must(t, err)
	rig.Must(t, c.Request(desktopBounds, false))
	return &watcher{trial: t, conn: conn, client: c, desk: desk}
}

// watch returns the age, in milliseconds, of each frame that is shown in a span of time.
// It goes on until there is one.
func (w *watcher) watch(span time.Duration) (delays []float64) {
	began := time.Now()
	w.conn.SetDeadline(began.Add(span + lab.Patience))
	for len(delays) == 0 || time.Since(began) < span {
		_, err := w.client.ReadUpdate()
		rig.Must(w, err)
		rig.Must(w, w.client.Request(desktopBounds, true))
		frame := readStamp(w.client.Frame)
		if drawn, ok := w.desk.drawnAt(frame); ok && frame > w.latest {
			delays = append(delays, float64(time.Since(drawn))/float64(time.Millisecond))
			w.latest = frame
		}
	}
	return delays
}
