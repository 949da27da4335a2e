//go:build interop

package screens

import (
	"image"
	"slices"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const sourceAddress = "127.0.0.1:5901"

// A source starts a desktop of firstSize, and a VNC server for it that listens at sourceAddress.
// The only flag that all take is -nocursor.
type source func(t *testing.T, h *lab.Host, flags ...string) display

func forEachSource(t *testing.T, check func(*testing.T, source)) {
	t.Run("TigerVNC", func(t *testing.T) { check(t, startTigerVNCServer) })
	t.Run("x11vnc", func(t *testing.T) { check(t, startX11vnc) })
}

var desktopFlags = []string{"-geometry", "800x600", "-depth", "24"}

func startTigerVNCServer(t *testing.T, h *lab.Host, flags ...string) display {
	serving := []string{"-localhost", "-rfbport", "5901", "-SecurityTypes", "VncAuth", "-rfbauth", passwordFile(t)}
	return startDisplay(t, h, "Xtigervnc", slices.Concat(desktopFlags, serving, flags)...)
}

func startX11vnc(t *testing.T, h *lab.Host, flags ...string) display {
	// With no port, this is only an X server that can change its size.
	d := startDisplay(t, h, "Xtigervnc", slices.Concat(desktopFlags, []string{"-rfbport", "-1"})...)
	// Shared memory would outlast a process that is killed.
	serving := []string{"-localhost", "-rfbport", "5901", "-rfbauth", passwordFile(t), "-forever", "-shared", "-viewonly", "-xrandr", "-noshm"}
	h.Start(d.command("x11vnc", slices.Concat(serving, flags)...))
	awaitListener(t, h, sourceAddress)
	return d
}

func startShare(t *testing.T, h *lab.Host, flags ...string) *lab.Process {
	args := []string{"share", "--connect", "127.0.0.1/ops", "--channel", channel, "--vnc", sourceAddress, "--password-file", passwordFile(t)}
	return h.Start(rig.Command(t, slices.Concat(args, flags)...))
}

func TestShareReadsEachEncoding(t *testing.T) {
	forEachSource(t, func(t *testing.T, startSource source) {
		g := rig.NewSite(t, rig.Shape{-1}).Gateways[0]
		desktop := startSource(t, g.Host, "-nocursor")
		startView(t, g)
		tiger := startTigerVNC(t, g.Host)
		for i, encoding := range []string{"rre", "hextile", "zrle", "tight"} {
			card := testCard(firstSize, uint64(i))
			desktop.show(card)
			share := startShare(t, g.Host, "--encoding", encoding)
			awaitExact(t, "from "+encoding, card, tiger)
			share.Signal(syscall.SIGTERM)
			rig.Must(t, share.Wait())
		}
	})
}

func TestThePresentersPointerIsShown(t *testing.T) {
	forEachSource(t, func(t *testing.T, startSource source) {
		g := rig.NewSite(t, rig.Shape{-1}).Gateways[0]
		card := testCard(firstSize, 1)
		desktop := startSource(t, g.Host)
		desktop.show(card)
		// An X server shows no pointer until a program has chosen a shape.
		_, err := g.Output(desktop.command("xsetroot", "-cursor_name", "left_ptr"))
		rig.Must(t, err)
		startView(t, g)
		startShare(t, g.Host)
		tiger := startTigerVNC(t, g.Host)
		// An X server's pointer starts in the middle.
		near := image.Rect(-32, -32, 32, 32).Add(firstSize.Div(2))
		lab.Eventually(t, "the picture differs at the pointer, and only there", func() bool {
			differing := differingArea(align(tiger.look(firstSize), card), card)
			return !differing.Empty() && differing.In(near)
		})
	})
}
