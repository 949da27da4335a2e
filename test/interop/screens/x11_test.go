//go:build interop

package screens

import (
	"encoding/binary"
	"fmt"
	"image"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A display is an X server in a host.
type display struct {
	t    *testing.T
	host *lab.Host
	name string
}

// startDisplay leaves the server only its abstract socket, which belongs to the host's namespace.
// A socket in /tmp would collide with those of other hosts.
func startDisplay(t *testing.T, h *lab.Host, server string, args ...string) display {
	t.Helper()
	r, w, err := os.Pipe()
	rig.Must(t, err)
	defer r.Close()
	common := []string{"-displayfd", "3", "-nolisten", "tcp", "-nolisten", "unix", "-noreset", "-s", "0"}
	cmd := command(t, server, slices.Concat(common, args)...)
	cmd.ExtraFiles = []*os.File{w}
	h.Start(cmd)
	w.Close()
	rig.Must(t, r.SetReadDeadline(time.Now().Add(lab.Patience)))
	var number int
	if _, err := fmt.Fscanln(r, &number); err != nil {
		t.Fatalf("%s named no display: %v", server, err)
	}
	return display{t, h, fmt.Sprint(":", number)}
}

func (d display) command(name string, args ...string) *exec.Cmd {
	cmd := command(d.t, name, args...)
	cmd.Env = append(cmd.Env, "DISPLAY="+d.name)
	return cmd
}

// show covers the display with a picture.
func (d display) show(m *image.RGBA) {
	file := rig.WriteFile(d.t, "picture.xwd", string(encodeXWD(m)))
	d.host.Start(d.command("xwud", "-in", file, "-noclick", "-raw", "-vis", "default", "-geometry", "+0+0"))
}

func (d display) resize(size image.Point) {
	_, err := d.host.Output(d.command("xrandr", "-s", fmt.Sprintf("%dx%d", size.X, size.Y)))
	rig.Must(d.t, err)
}

// A monitor is a display whose frame buffer is a file.
type monitor struct {
	display
	file string
}

func startMonitor(t *testing.T, h *lab.Host) monitor {
	t.Helper()
	dir := t.TempDir()
	d := startDisplay(t, h, "Xvfb", "-screen", "0", "1100x850x24", "-fbdir", dir, "-nocursor", "-extension", "GLX")
	return monitor{d, filepath.Join(dir, "Xvfb_screen0")}
}

func (m monitor) look(image.Point) *image.RGBA {
	dump, err := os.ReadFile(m.file)
	rig.Must(m.t, err)
	shown, err := decodeXWD(dump)
	rig.Must(m.t, err)
	return shown
}

// An xwdHeader begins an X window dump, big-endian. A name, a colour map and the pixels follow.
type xwdHeader struct {
	Size, Version, Format, Depth, Width, Height, Offset, ByteOrder uint32
	Unit, BitOrder, Padding, BitsPerPixel, BytesPerLine, Class     uint32
	RedMask, GreenMask, BlueMask, BitsPerColour, MapSize, Colours  uint32
	WindowWidth, WindowHeight, WindowX, WindowY, Border            uint32
}

func encodeXWD(m *image.RGBA) []byte {
	const name, zPixmap, trueColour = "card\x00", 2, 4
	width := uint32(m.Rect.Dx())
	height := uint32(m.Rect.Dy())
	dump, _ := binary.Append(nil, binary.BigEndian, xwdHeader{ // fails only for a type with no fixed size
		Size: uint32(binary.Size(xwdHeader{}) + len(name)), Version: 7, Format: zPixmap, Depth: 24, Width: width, Height: height,
		Unit: 32, Padding: 32, BitsPerPixel: 32, BytesPerLine: 4 * width, Class: trueColour,
		RedMask: 0xff0000, GreenMask: 0xff00, BlueMask: 0xff, BitsPerColour: 8, MapSize: 256,
		WindowWidth: width, WindowHeight: height,
	})
	dump = append(dump, name...)
	for p := range slices.Chunk(m.Pix, 4) {
		dump = append(dump, p[2], p[1], p[0], 0)
	}
	return dump
}

func decodeXWD(dump []byte) (*image.RGBA, error) {
	const colourSize = 12
	var h xwdHeader
	if _, err := binary.Decode(dump, binary.BigEndian, &h); err != nil {
		return nil, err
	}
	if h.BitsPerPixel != 32 || h.ByteOrder != 0 || h.RedMask != 0xff0000 {
		return nil, fmt.Errorf("the frame buffer is not 32-bit little-endian RGB: %+v", h)
	}
	pixels := dump[h.Size+colourSize*h.Colours:]
	for p := range slices.Chunk(pixels, 4) {
		p[0], p[2] = p[2], p[0]
		p[3] = 0xff
	}
	return &image.RGBA{Pix: pixels, Stride: int(h.BytesPerLine), Rect: image.Rect(0, 0, int(h.Width), int(h.Height))}, nil
}
