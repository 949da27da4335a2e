// Package viewer serves a [picture.Picture] to stock VNC viewers and to browsers, for viewing only.
//
// Each viewer has two goroutines. One reads what it asks for. The other sends it the tiles that
// have changed since it was last served, from the newest frame. Nothing is queued for a viewer, so
// one that is slow skips frames, and one that is frozen costs only its buffers.
package viewer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/picture"
)

// DefaultMaxViewers is how many viewers a server takes, unless its Config says otherwise.
const DefaultMaxViewers = 100

const (
	greetingTimeout = 10 * time.Second
	passwordTimeout = 2 * time.Minute // a stock viewer stays connected while its user types
	acceptPause     = 100 * time.Millisecond
)

// Config is a server's settings. The zero value is usable.
type Config struct {
	Password   string // asked of every viewer, unless it is empty
	MaxViewers int
	// Names are host names by which browsers may call, beside localhost and the host's own.
	Names []string
	// Origins are other sites whose pages may open the WebSocket, such as https://novnc.example.org.
	Origins []string
	Log     *slog.Logger
}

// A Server serves one picture, on any number of listeners.
type Server struct {
	picture *picture.Picture
	config  Config
	tiles   *tileCache
	callers callers
	guesses guesses

	mu      sync.Mutex
	viewers []*viewer // the oldest first
	past    Status    // the counts of those who have gone
}

// NewServer starts nothing.
func NewServer(p *picture.Picture, config Config) *Server {
	if config.MaxViewers == 0 {
		config.MaxViewers = DefaultMaxViewers
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	return &Server{picture: p, config: config, tiles: newTileCache()}
}

// ServeVNC serves the viewers that call a listener. When ctx ends, it closes the listener and
// their connections, and returns nil.
func (s *Server) ServeVNC(ctx context.Context, listener net.Listener) error {
	var served sync.WaitGroup
	defer served.Wait()
	serving, cancel := untilEnded(ctx)
	defer cancel()
	defer listener.Close()
	context.AfterFunc(serving, func() { listener.Close() })
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			served.Go(func() { s.serve(serving, conn, conn.RemoteAddr().String(), false) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // such as a lack of descriptors, which must not end the viewers that there are
			s.config.Log.Warn("cannot accept a viewer", "cause", err)
			time.Sleep(acceptPause)
		}
	}
}

// untilEnded is context.WithCancel, but its cause is context.Canceled however the parent ends, so
// that the viewers of a server that stops do not count as dropped.
func untilEnded(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	stop := context.AfterFunc(parent, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// serve takes one connection from its greeting to its end.
func (s *Server) serve(ctx context.Context, conn net.Conn, peer string, web bool) {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	defer conn.Close()
	context.AfterFunc(ctx, func() { conn.Close() })
	log := s.config.Log.With("peer", peer)

	v := newViewer(s, conn, peer, web, log)
	s.callers.add(conn, addressOf(peer), func() { end(errCrowdedOut) })
	err := s.shakeHands(conn, addressOf(peer))
	s.callers.remove(conn)
	if err == nil {
		err = s.join(v)
	}
	if err != nil {
		end(err)
		if cause := context.Cause(ctx); !hungUp(cause) {
			s.refused(log, cause)
		}
		return
	}

	log.Info("viewer connected")
	var reader sync.WaitGroup
	reader.Go(func() { end(v.readRequests()) })
	end(v.sendUpdates(ctx))
	reader.Wait()
	cause := context.Cause(ctx)
	s.leave(v, !hungUp(cause))
	if hungUp(cause) {
		log.Info("viewer left")
	} else {
		log.Warn("viewer dropped", "cause", cause)
	}
}

func (s *Server) shakeHands(conn net.Conn, from netip.Addr) error {
	defer conn.SetDeadline(time.Time{})
	conn.SetDeadline(time.Now().Add(greetingTimeout))
	handshake, err := rfb.Greet(conn)
	if err != nil {
		return fmt.Errorf("greeting: %w", err)
	}
	s.mu.Lock()
	err = s.checkRoom()
	s.mu.Unlock()
	if err != nil {
		return handshake.Refuse(err)
	}
	if s.config.Password == "" {
		return handshake.Admit()
	}
	conn.SetDeadline(time.Now().Add(passwordTimeout))
	return s.authenticate(handshake, from)
}

// checkRoom needs s.mu.
func (s *Server) checkRoom() error {
	if len(s.viewers) >= s.config.MaxViewers {
		return fmt.Errorf("there are too many viewers: the limit is %d", s.config.MaxViewers)
	}
	return nil
}

// hungUp reports whether a cause is only that one side chose to end the connection.
func hungUp(cause error) bool {
	for _, ordinary := range []error{io.EOF, syscall.ECONNRESET, syscall.EPIPE, net.ErrClosed, context.Canceled} {
		if errors.Is(cause, ordinary) {
			return true
		}
	}
	return false
}

// addressOf returns the zero address for a peer that has no IP address.
func addressOf(peer string) netip.Addr {
	addrPort, _ := netip.ParseAddrPort(peer)
	return addrPort.Addr().Unmap()
}
