package viewer

import (
	"bufio"
	"image"
	"log/slog"
	"net"
	"slices"
	"sync"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// nativeFormat is that of a viewer that asks for no other.
var nativeFormat = rfb.FormatBGRX

// A viewer is one connection: what its two goroutines and the status share.
type viewer struct {
	server *Server
	conn   net.Conn
	log    *slog.Logger
	asked  chan struct{} // has a value when there may be new wishes

	mu         sync.Mutex
	abilities  abilities
	wishes     wishes
	shown      ViewerStatus
	newestSeen uint64 // the number of a frame
}

// abilities are what a viewer has said that it understands.
type abilities struct {
	style                              rfb.Style
	copyRect, name, size, extendedSize bool
}

// wishes are the sum of a viewer's requests that have had no answer.
type wishes struct {
	update    bool
	area      image.Rectangle // in which it wants the changes
	afresh    bool            // it wants an answer even if nothing has changed
	forgotten image.Rectangle // in which it wants every pixel
	colourMap bool
	resizes   int // each is refused
}

// maxRefusedResizes bounds the requests for another size that wait for their refusals.
const maxRefusedResizes = 16

func newViewer(s *Server, conn net.Conn, peer string, web bool, log *slog.Logger) *viewer {
	return &viewer{
		server: s, conn: conn, log: log, asked: make(chan struct{}, 1),
		abilities: abilities{style: rfb.Style{Format: nativeFormat, Encoding: rfb.EncodingRaw}},
		shown:     ViewerStatus{Peer: peer, Web: web},
	}
}

// readRequests returns only with the cause of the connection's end.
func (v *viewer) readRequests() error {
	in := bufio.NewReader(v.conn)
	for {
		request, err := rfb.ReadRequest(in)
		if err != nil {
			return err
		}
		if _, ignored := request.(rfb.Input); ignored {
			continue
		}
		v.note(request)
		select {
		case v.asked <- struct{}{}:
		default:
		}
	}
}

func (v *viewer) note(request rfb.Request) {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch r := request.(type) {
	case rfb.SetPixelFormat:
		if r.Format != v.abilities.style.Format { // what it has may be in fewer colours
			v.wishes.forgotten = image.Rect(0, 0, picture.MaxSide, picture.MaxSide)
		}
		v.abilities.style.Format = r.Format
		v.wishes.colourMap = !r.Format.TrueColour
	case rfb.SetEncodings:
		v.abilities.learn(r.Encodings)
	case rfb.UpdateRequest:
		v.wishes.update = true
		v.wishes.area = v.wishes.area.Union(r.Area)
		if !r.Incremental {
			v.wishes.afresh = true
			v.wishes.forgotten = v.wishes.forgotten.Union(r.Area)
		}
	case rfb.SetDesktopSize:
		v.wishes.resizes = min(v.wishes.resizes+1, maxRefusedResizes)
	}
}

func (a *abilities) learn(listed []rfb.Encoding) {
	a.style.Encoding = rfb.EncodingRaw
	for _, e := range listed {
		if e == rfb.EncodingRaw || e == rfb.EncodingZRLE || e == rfb.EncodingTight {
			a.style.Encoding = e
			break
		}
	}
	a.copyRect = slices.Contains(listed, rfb.EncodingCopyRect)
	a.name = slices.Contains(listed, rfb.EncodingDesktopName)
	a.size = slices.Contains(listed, rfb.EncodingDesktopSize)
	// A viewer that is sent the extended form asks to resize the screen, which it may not do.
	a.extendedSize = !a.size && slices.Contains(listed, rfb.EncodingExtendedDesktopSize)
}

// Write counts what goes to the viewer.
func (v *viewer) Write(b []byte) (int, error) {
	n, err := v.conn.Write(b)
	v.mu.Lock()
	defer v.mu.Unlock()
	v.shown.Bytes += uint64(n)
	return n, err
}

// skippedUpTo needs v.mu.
func (v *viewer) skippedUpTo(frame uint64) uint64 {
	if frame <= v.newestSeen {
		return 0
	}
	return frame - v.newestSeen - 1
}

func (v *viewer) status() ViewerStatus {
	v.mu.Lock()
	defer v.mu.Unlock()
	status := v.shown
	status.Encoding = v.abilities.style.Encoding
	status.SkippedFrames += v.skippedUpTo(v.server.picture.Frame().Number)
	return status
}
