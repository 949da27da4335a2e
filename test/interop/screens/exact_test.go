//go:build interop

package screens

import (
	"image"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const channel = "20"

// The sizes are among those that TigerVNC's X server can change to.
var (
	waitingSize = image.Pt(1920, 1080)
	firstSize   = image.Pt(800, 600)
	smallSize   = image.Pt(640, 480)
	largeSize   = image.Pt(1024, 768)
)

func TestEveryViewerIsExact(t *testing.T) { forEachSource(t, checkEveryViewer) }

// A room is a host with a gateway, view, and one viewer of each kind.
type room struct {
	*rig.Gateway
	view     *lab.Process
	watchers []watcher
}

func startView(t *testing.T, g *rig.Gateway) *room {
	view := g.Start(rig.Command(t, "view", "--connect", "127.0.0.1/ops", "--channel", channel,
		"--http", webAddress, "--password-file", rig.WriteFile(t, "password", password+"\n")))
	awaitListener(t, g.Host, webAddress)
	return &room{Gateway: g, view: view}
}

// startViewers returns once all are connected. The screen has the given size until then.
func (r *room) startViewers(t *testing.T, size image.Point) {
	r.watchers = []watcher{
		startTigerVNC(t, r.Host), startTightVNC(t, r.Host, size), startRDP(t, r.Host), startChromium(t, r.Host),
	}
	lab.Eventually(t, "the viewers in "+r.Name+" are connected", func() bool { return r.connections() >= len(r.watchers) })
}

func (r *room) connections() int { return strings.Count(r.view.Log(), "viewer connected") }

func checkEveryViewer(t *testing.T, startSource source) {
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	presenter := site.Gateways[0]
	early := startView(t, site.Gateways[1])
	early.startViewers(t, waitingSize)

	desktop := startSource(t, presenter.Host, "-nocursor")
	seed := uint64(0)
	showNext := func(size image.Point) *image.RGBA {
		seed++
		card := testCard(size, seed)
		desktop.show(card)
		return card
	}
	card := showNext(firstSize)
	startShare(t, presenter.Host)
	awaitExact(t, "for those who waited", card, early.watchers...)

	late := startView(t, site.Gateways[2])
	late.view.AwaitLog("showing")
	late.startViewers(t, firstSize)
	awaitExact(t, "for latecomers", card, late.watchers...)

	rooms := []*room{early, late}
	all := slices.Concat(early.watchers, late.watchers)
	for _, size := range []image.Point{smallSize, largeSize} {
		desktop.resize(size)
		awaitExact(t, "after a resize to "+size.String(), showNext(size), all...)
	}
	// A new picture is shown until the fault has struck in each room, and must be exact each time.
	underFault := func(when string, fault func(*room)) {
		for _, r := range rooms {
			r.Heal()
			fault(r)
		}
		lab.Eventually(t, "datagrams are discarded "+when, func() bool {
			awaitExact(t, when, showNext(largeSize), all...)
			return early.Dropped() > 0 && late.Dropped() > 0
		})
	}
	underFault("at 5% loss", func(r *room) { r.Lose(0.05) })
	underFault("with multicast blocked", func(r *room) { r.DropMulticast() })
	for _, r := range rooms {
		if r.connections() != len(r.watchers) {
			t.Errorf("%d viewers in %s made %d connections", len(r.watchers), r.Name, r.connections())
		}
	}
}
