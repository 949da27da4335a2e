package screen

import (
	"context"
	"errors"
	"fmt"
	"image"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

const (
	// callTime bounds a call to the VNC server with its handshake, and each write to it.
	callTime = 10 * time.Second
	// pictureTime is how long a server may be silent when a new presenter needs its picture. Later,
	// silence means only that the screen is still.
	pictureTime = 10 * time.Second
	// recallPause is the time between calls to a VNC server that has gone.
	recallPause = time.Second
	// firstRefusalPause follows a call that the server does not admit. It doubles with each further
	// one and has no ceiling, since that is how TigerVNC lengthens the lockout of an address.
	firstRefusalPause = 10 * time.Second
)

var encodingsByName = map[string]rfb.Encoding{
	"raw": rfb.EncodingRaw, "rre": rfb.EncodingRRE, "hextile": rfb.EncodingHextile,
	"zrle": rfb.EncodingZRLE, "tight": rfb.EncodingTight,
}

func checkEncoding(name string) error {
	if _, known := encodingsByName[name]; known || name == "" {
		return nil
	}
	return fmt.Errorf("encoding: no %q (have %s)", name, strings.Join(slices.Sorted(maps.Keys(encodingsByName)), ", "))
}

// pixelEncodings names no JPEG quality, so that the server's pixels come exactly. Within one
// host compression only takes time, and TigerVNC sends Raw only if it is offered nothing else.
func pixelEncodings(chosen string, server net.Addr) []rfb.Encoding {
	list := []rfb.Encoding{rfb.EncodingTight, rfb.EncodingZRLE, rfb.EncodingHextile, rfb.EncodingRRE}
	if only, ok := encodingsByName[chosen]; ok {
		list = []rfb.Encoding{only}
	} else if server.(*net.TCPAddr).IP.IsLoopback() {
		list = []rfb.Encoding{rfb.EncodingRaw}
	}
	return append(list, rfb.EncodingCopyRect, rfb.EncodingCompression0+1)
}

// A source is one connection to the VNC server. Its reader and the share take turns with the
// client's frame: it is the share's from when an update is handed over until release.
type source struct {
	conn      *serverConn
	client    *rfb.Client
	encodings []rfb.Encoding // but for the pointer's
	released  chan struct{}

	// These belong to the share.
	bounds   image.Rectangle
	cursor   *rfb.CursorShape
	position *image.Point
}

// A serverConn adds up what is read, and bounds the server's silence while a picture is due.
type serverConn struct {
	net.Conn
	total      *atomic.Uint64
	maxSilence time.Duration
	pictureDue atomic.Bool
}

func (c *serverConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.total.Add(uint64(n))
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return n, fmt.Errorf("the server was asked for its picture, and has sent nothing for %v", c.maxSilence)
	}
	if c.pictureDue.Load() {
		c.expectPicture()
	}
	return n, err
}

func (c *serverConn) expectPicture() {
	c.pictureDue.Store(true)
	c.SetReadDeadline(time.Now().Add(c.maxSilence))
}

// gotPicture must not be called during a Read.
func (c *serverConn) gotPicture() {
	if c.pictureDue.Swap(false) {
		c.SetReadDeadline(time.Time{})
	}
}

func (s *Share) callServer(ctx context.Context) (*source, error) {
	ctx, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	tcp, err := new(net.Dialer).DialContext(ctx, "tcp", s.options.VNC)
	if err != nil {
		return nil, err
	}
	conn := &serverConn{Conn: tcp, total: &s.inBytes, maxSilence: s.pictureTime}
	encodings := pixelEncodings(s.options.Encoding, conn.RemoteAddr())
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	client, err := rfb.Connect(conn, rfb.ClientConfig{
		Password:  s.password,
		Encodings: slices.Concat(encodings, []rfb.Encoding{rfb.EncodingCursor, rfb.EncodingPointerPos}),
		CheckSize: picture.CheckSize,
	})
	if !keep() {
		err = fmt.Errorf("no VNC handshake within %v", callTime)
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return &source{conn: conn, client: client, encodings: encodings, released: make(chan struct{}, 1), bounds: client.Frame.Rect}, nil
}

// read hands over one update after another, and returns why the connection has ended.
func (c *source) read(ctx context.Context, updates chan<- rfb.Update) error {
	defer c.conn.Close()
	defer context.AfterFunc(ctx, func() { _ = c.conn.Close() })()
	for {
		u, err := c.client.ReadUpdate()
		if err != nil {
			return err
		}
		deliver(ctx, updates, u)
		select {
		case <-c.released:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *source) release() { c.released <- struct{}{} }

// note keeps what a later encoder will need, since the server tells only of changes.
func (c *source) note(u rfb.Update) {
	c.bounds = c.client.Frame.Rect
	if u.Position != nil {
		c.position = u.Position
	}
	if u.Cursor == nil {
		return
	}
	c.cursor = u.Cursor
	// A shape is of no use without its place. The server then has to draw the pointer itself.
	if c.position == nil && !u.Cursor.Image.Rect.Empty() {
		c.write(func() error { return c.client.Offer(c.encodings) })
	}
}

func (c *source) request(incremental bool) {
	c.write(func() error { return c.client.Request(c.bounds, incremental) })
}

// write leaves it to the reader to report a failure.
func (c *source) write(message func() error) {
	c.conn.SetWriteDeadline(time.Now().Add(callTime))
	if message() != nil {
		_ = c.conn.Close()
	}
}
