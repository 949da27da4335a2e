//go:build long || interop

package screen

import (
	"image"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// freezeViewer adds a viewer that asks for many pictures, and reads none.
func freezeViewer(t *testing.T, p *pupil) {
	c, err := rfb.Connect(p.dial(t), rfb.ClientConfig{CheckSize: picture.CheckSize})
	rig.Must(t, err)
	for range 100 {
		rig.Must(t, c.Request(c.Frame.Rect, false))
	}
}

// A receiver that held the others back would stop them until it was dropped. So the proof that
// none does is that the pictures pass while no one is dropped, and it needs no clock.
func TestNoOneWaitsForAFrozenViewerOrView(t *testing.T) {
	t.Parallel()
	site := rig.NewSiteWith(t, rig.Shape{-1, 0}, rig.Config{Domain: "[limits]\nstall_timeout = \"10m\""})
	top := site.Gateways[0]
	p := present(t, top.Host, 1)
	healthy := watch(t, site.LAN.AddHost("healthy"), overMAP(top)...)
	frozen := []*pupil{watch(t, site.Gateways[1].Host), watch(t, site.LAN.AddHost("frozen"), overMAP(top)...)}
	awaitExact(t, p, append(frozen, healthy)...)
	freezeViewer(t, healthy)
	for _, v := range frozen {
		v.Signal(syscall.SIGSTOP)
	}

	// This is more than the queues and sockets on the way to a frozen view can hold.
	const flood = 24 * rig.MiB
	slides := 0
	for before := healthy.host.Received(); healthy.host.Received()-before < flood; slides++ {
		p.Speckle(image.Rectangle{Max: size})
		awaitExact(t, p, healthy)
	}
	t.Logf("%d slides have passed", slides)
	if log := healthy.Log() + p.Log(); strings.Contains(log, "dropped") || strings.Contains(log, "break") {
		t.Error("they passed only once someone was dropped")
	}
	for _, v := range frozen {
		v.Signal(syscall.SIGCONT)
	}
	t.Log("the frozen views were exact again in", awaitExact(t, p, frozen...))
}
