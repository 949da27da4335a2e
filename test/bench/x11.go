package main

import (
	"encoding/binary"
	"fmt"
	"image"
	"io"
	"net"
)

// A display draws on the root window of an X server with 24-bit colour, by the few requests
// that a terminal and a video player use.
type display struct {
	conn     net.Conn
	root, gc uint32
	pending  []byte
}

var x11 = binary.LittleEndian

// The requests of the X11 core protocol.
const (
	xCreateGC          = 55
	xChangeGC          = 56
	xCopyArea          = 62
	xPolyFillRectangle = 70
	xPutImage          = 72
	xImageText8        = 76
)

const (
	black uint32 = 0
	white uint32 = 0xffffff
)

func openDisplay(conn net.Conn) (*display, error) {
	if _, err := conn.Write([]byte("l\x00\x0b\x00\x00\x00\x00\x00\x00\x00\x00\x00")); err != nil {
		return nil, err
	}
	head := make([]byte, 8)
	if _, err := io.ReadFull(conn, head); err != nil {
		return nil, err
	}
	setup := make([]byte, 4*int(x11.Uint16(head[6:])))
	if _, err := io.ReadFull(conn, setup); err != nil {
		return nil, err
	}
	if head[0] != 1 {
		return nil, fmt.Errorf("the X server refuses: %q", setup)
	}
	vendor := (int(x11.Uint16(setup[16:])) + 3) &^ 3
	formats := 8 * int(setup[21])
	d := &display{conn: conn, gc: x11.Uint32(setup[4:]), root: x11.Uint32(setup[32+vendor+formats:])}
	const background, exposures = 1 << 3, 1 << 16
	d.request(xCreateGC, 0, nil, d.gc, d.root, background|exposures, white, 0)
	return d, nil
}

// request queues one, whose fields are followed by data.
func (d *display) request(code, detail byte, data []byte, fields ...uint32) {
	padding := -len(data) & 3
	d.pending = x11.AppendUint16(append(d.pending, code, detail), uint16(1+len(fields)+(len(data)+padding)/4))
	for _, field := range fields {
		d.pending = x11.AppendUint32(d.pending, field)
	}
	d.pending = append(append(d.pending, data...), make([]byte, padding)...)
}

func (d *display) flush() error {
	_, err := d.conn.Write(d.pending)
	d.pending = d.pending[:0]
	return err
}

func pair(p image.Point) uint32 { return uint32(p.X) | uint32(p.Y)<<16 }

func (d *display) setInk(colour uint32) {
	const foreground = 1 << 2
	d.request(xChangeGC, 0, nil, d.gc, foreground, colour)
}

func (d *display) fill(area image.Rectangle, colour uint32) {
	d.setInk(colour)
	d.request(xPolyFillRectangle, 0, nil, d.root, d.gc, pair(area.Min), pair(area.Size()))
}

func (d *display) copyArea(to image.Rectangle, from image.Point) {
	d.request(xCopyArea, 0, nil, d.root, d.root, d.gc, pair(from), pair(to.Min), pair(to.Size()))
}

// write takes up to 255 characters, for the server's own font.
func (d *display) write(baseline image.Point, text string) {
	d.setInk(black)
	d.request(xImageText8, byte(len(text)), []byte(text), d.root, d.gc, pair(baseline))
}

// putRows takes up to 255 KiB of pixels: blue, green, red and an octet that is not used.
func (d *display) putRows(area image.Rectangle, pixels []byte) {
	const zPixmap, depth = 2, 24
	d.request(xPutImage, zPixmap, pixels, d.root, d.gc, pair(area.Size()), pair(area.Min), depth<<8)
}
