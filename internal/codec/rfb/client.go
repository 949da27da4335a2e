package rfb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/draw"
	"io"
	"slices"
)

const (
	// maxCursorSide bounds the pointer's shape.
	maxCursorSide = 1024
	// maxServerCutText bounds a clipboard, which is read and discarded.
	maxServerCutText = 64 << 20
)

// ClientConfig describes a [Client].
type ClientConfig struct {
	Password string // empty for none

	// Encodings are offered to the server, the preferred first. DesktopSize and LastRect are added.
	// A client reads Raw, CopyRect, RRE, Hextile, ZRLE, Tight, Cursor and PointerPos.
	Encodings []Encoding

	// CheckSize says why a screen of some size is not to be held in memory. It must be set.
	CheckSize func(image.Point) error
}

// A Client follows the screen of a VNC server. It sends no input.
type Client struct {
	// Name is the desktop's, with nothing unprintable in it.
	Name string
	// Frame is the screen, with every pixel opaque. ReadUpdate writes to it, and replaces it
	// when the size changes.
	Frame *image.RGBA

	checkSize func(image.Point) error
	out       io.Writer
	r         fieldReader
	zrle      inflater
	tight     tightDecoder
}

// An Update says what one FramebufferUpdate has done.
type Update struct {
	// Resized says that the client has a new Frame. Moves and Changed tell of that one only.
	Resized bool
	// Moves are the copies within the screen, in their order.
	Moves []Move
	// Changed covers every pixel that was written to, by a move or otherwise.
	Changed []image.Rectangle
	// Cursor, if not nil, is the pointer's new shape, and Position its new place.
	Cursor   *CursorShape
	Position *image.Point
}

// A Move fills the area To with the pixels of an area whose corner is at From.
type Move struct {
	To   image.Rectangle
	From image.Point
}

// Source returns the area that is read.
func (m Move) Source() image.Rectangle { return m.To.Add(m.From.Sub(m.To.Min)) }

// Apply makes the move. Its two areas may overlap.
func (m Move) Apply(frame *image.RGBA) {
	draw.Draw(frame, m.To, frame, m.From, draw.Src) //nolint:gocritic // it copies within one image
}

// A CursorShape is how the pointer looks. An empty image hides it.
type CursorShape struct {
	Image   *image.RGBA
	Hotspot image.Point
}

// Connect shakes hands with the server at the other end of conn. Call [Client.Request] next.
func Connect(conn io.ReadWriter, config ClientConfig) (*Client, error) {
	c := &Client{checkSize: config.CheckSize, out: conn, r: fieldReader{in: bufio.NewReaderSize(conn, 32<<10)}}
	if err := c.shakeHands(config.Password, config.Encodings); err != nil {
		return nil, explainServerClose(err)
	}
	return c, nil
}

func explainServerClose(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the server has closed the connection: %w", io.EOF)
	}
	return err
}

// Offer replaces [ClientConfig.Encodings]. It may be called while ReadUpdate waits.
func (c *Client) Offer(encodings []Encoding) error {
	_, err := c.out.Write(appendOffer(nil, encodings))
	return err
}

func appendOffer(b []byte, encodings []Encoding) []byte {
	encodings = slices.Concat(encodings, []Encoding{EncodingDesktopSize, EncodingLastRect})
	b = binary.BigEndian.AppendUint16(append(b, typeSetEncodings, 0), uint16(len(encodings)))
	for _, e := range encodings {
		b = binary.BigEndian.AppendUint32(b, uint32(e))
	}
	return b
}

// Request asks for the next update of a screen that has the given bounds: for all of it, or if
// incremental, for what changes. It may be called while ReadUpdate waits.
func (c *Client) Request(bounds image.Rectangle, incremental bool) error {
	_, err := c.out.Write(appendArea([]byte{typeUpdateRequest, flagByte(incremental)}, bounds))
	return err
}

// ReadUpdate waits for the next update, and draws it. After an error the client is of no more use.
func (c *Client) ReadUpdate() (Update, error) {
	var u Update
	c.awaitUpdate()
	c.r.skip(1)
	for range c.r.u16() {
		area := c.r.rectangle()
		encoding := Encoding(c.r.u32())
		if c.r.err != nil || encoding == EncodingLastRect {
			break
		}
		c.readRectangle(&u, area, encoding)
		if c.r.err != nil {
			c.r.err = fmt.Errorf("a rectangle at %v in %v: %w", area, encoding, c.r.err)
		}
	}
	return u, explainServerClose(c.r.err)
}

// awaitUpdate passes over the messages that a client without input has no use for.
func (c *Client) awaitUpdate() {
	for c.r.err == nil {
		switch kind := c.r.u8(); kind {
		case typeUpdate:
			return
		case typeSetColourMap:
			c.r.skip(3)
			c.r.skip(6 * c.r.u16())
		case typeBell:
		case typeServerCutText:
			c.r.skip(3)
			c.r.skip(c.r.length("a clipboard", maxServerCutText))
		default:
			c.r.failf("the server has sent a message of the unknown type %d", kind)
		}
	}
}

func (c *Client) readRectangle(u *Update, area image.Rectangle, encoding Encoding) {
	switch encoding {
	case EncodingDesktopSize:
		c.resize(area.Size())
		*u = Update{Resized: true, Cursor: u.Cursor, Position: u.Position}
	case EncodingPointerPos:
		u.Position = &area.Min
	case EncodingCursor:
		if max(area.Dx(), area.Dy()) > maxCursorSide {
			c.r.failf("a pointer is over the limit of %d pixels a side", maxCursorSide)
			return
		}
		u.Cursor = &CursorShape{Image: decodeCursor(&c.r, area.Size()), Hotspot: area.Min}
	default:
		if !c.holds(area) {
			c.r.failf("it lies outside the screen of %dx%d", c.Frame.Rect.Dx(), c.Frame.Rect.Dy())
			return
		}
		c.readPixels(u, area, encoding)
		u.Changed = append(u.Changed, area)
	}
}

// holds differs from Rectangle.In, which finds an empty area in any other.
func (c *Client) holds(area image.Rectangle) bool {
	return area.Max.X <= c.Frame.Rect.Max.X && area.Max.Y <= c.Frame.Rect.Max.Y
}

func (c *Client) readPixels(u *Update, area image.Rectangle, encoding Encoding) {
	switch encoding {
	case EncodingRaw:
		decodeRaw(&c.r, c.Frame, area)
	case EncodingCopyRect:
		move := Move{To: area, From: image.Pt(c.r.u16(), c.r.u16())}
		if !c.holds(move.Source()) {
			c.r.failf("its source %v lies outside the screen", move.Source())
			return
		}
		move.Apply(c.Frame)
		u.Moves = append(u.Moves, move)
	case EncodingRRE:
		decodeRRE(&c.r, c.Frame, area)
	case EncodingHextile:
		decodeHextile(&c.r, c.Frame, area)
	case EncodingZRLE:
		decodeZRLE(&c.r, &c.zrle, c.Frame, area)
	case EncodingTight:
		c.tight.decode(&c.r, c.Frame, area)
	default:
		c.r.failf("that encoding was not offered")
	}
}

// resize makes a black frame.
func (c *Client) resize(size image.Point) {
	if c.r.err == nil {
		c.r.err = c.checkSize(size)
	}
	if c.r.err == nil {
		c.Frame = image.NewRGBA(image.Rectangle{Max: size})
		opaqueBlack.fill(c.Frame, c.Frame.Rect)
	}
}
