//go:build interop

package interop

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A screen is an X server of 800 by 600 whose frame buffer is a file.
type screen struct{ display, file string }

func startScreen(t *testing.T) screen {
	t.Helper()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	dir := t.TempDir()
	// Xvfb picks a free display, and names it on descriptor 3 once it is ready.
	cmd := command(t, "Xvfb", "-displayfd", "3", "-screen", "0", "800x600x24", "-fbdir", dir, "-nolisten", "tcp", "-noreset")
	cmd.ExtraFiles = []*os.File{w}
	start(t, cmd)
	w.Close()
	if err := r.SetReadDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	var number int
	if _, err := fmt.Fscanln(r, &number); err != nil {
		t.Fatalf("Xvfb named no display: %v", err)
	}
	return screen{fmt.Sprint(":", number), filepath.Join(dir, "Xvfb_screen0")}
}

// count returns how many pixels have a colour. The file is an X window dump: a
// big-endian header, a colour map, then the pixels.
func (s screen) count(t *testing.T, rgb uint32) (n int) {
	t.Helper()
	dump, err := os.ReadFile(s.file)
	if err != nil {
		t.Fatal(err)
	}
	const headerSize, byteOrder, bitsPerPixel, colours, colourSize = 0, 7, 11, 19, 12
	field := func(i int) uint32 { return binary.BigEndian.Uint32(dump[4*i:]) }
	if field(bitsPerPixel) != 32 {
		t.Fatalf("the frame buffer has %d bits a pixel, want 32", field(bitsPerPixel))
	}
	order := []binary.ByteOrder{binary.LittleEndian, binary.BigEndian}[field(byteOrder)]
	for p := dump[field(headerSize)+colourSize*field(colours):]; len(p) >= 4; p = p[4:] {
		if order.Uint32(p)&0xffffff == rgb {
			n++
		}
	}
	return n
}
