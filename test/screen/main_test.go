// Package screen tests share and view as real processes on the lab's LAN. The VNC server and the
// viewers are the test's own.
package screen

import (
	"fmt"
	"image"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/screen/screentest"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

var (
	size   = image.Pt(640, 480)
	window = image.Rect(100, 100, 420, 340)

	viewAddress = netip.MustParseAddrPort("127.0.0.1:5900")
)

const framePause = 40 * time.Millisecond

// A presenter is a desk, and the share of it.
type presenter struct {
	*screentest.Desk
	*lab.Process
}

func present(t *testing.T, h *lab.Host, seed uint64, flags ...string) *presenter {
	var listener net.Listener
	var err error
	h.Do(func() { listener, err = net.Listen("tcp", "127.0.0.1:0") })
	rig.Must(t, err)
	p := &presenter{Desk: screentest.NewDesk(t, seed, size)}
	p.Serve(t, listener, "")
	p.Process = h.Start(rig.Command(t, append([]string{"share", "--channel=20", "--vnc", listener.Addr().String()}, flags...)...))
	p.AwaitLog("presenting")
	return p
}

// play shows frames of video, at their pace.
func (p *presenter) play(frames int) {
	for range frames {
		p.Photograph(window)
		time.Sleep(framePause)
	}
}

// A pupil is a view, and a viewer of it.
type pupil struct {
	*screentest.Viewer
	*lab.Process
	host *lab.Host
}

func watch(t *testing.T, h *lab.Host, flags ...string) *pupil {
	p := &pupil{host: h, Process: h.Start(rig.Command(t, append([]string{"view", "--channel=20"}, flags...)...))}
	p.AwaitLog("joined")
	p.Viewer = screentest.Watch(t, p.dial(t))
	return p
}

func (p *pupil) dial(t *testing.T) net.Conn {
	conn, err := p.host.Dial(t.Context(), "tcp", viewAddress)
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// overMAP are the flags with which a command is a node of a gateway's island.
func overMAP(g *rig.Gateway) []string {
	return []string{"--connect", fmt.Sprint("map://", g.IPv4), "--insecure"}
}

// awaitExact fails if any of the viewers has been disconnected, too.
func awaitExact(t *testing.T, p *presenter, pupils ...*pupil) time.Duration {
	t.Helper()
	want := p.Frame().Image()
	began := time.Now()
	for _, v := range pupils {
		lab.Eventually(t, "the exact picture at "+v.host.Name, func() bool { return v.Shows(t, want) })
	}
	return time.Since(began)
}
