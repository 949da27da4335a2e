package relay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"golang.org/x/net/netutil"
)

const (
	// A listener has at most maxCalls connections, those of players included.
	maxCalls       = 2 * maxPlayers
	requestTimeout = 10 * time.Second
	maxRequest     = 8 << 10
	// A player that takes nothing for pauseTimeout, while there is data, is disconnected.
	pauseTimeout = 5 * time.Minute
)

// serveHTTP returns when ctx has ended, and closes the players' connections.
func (out *output) serveHTTP(ctx context.Context, listener net.Listener) error {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /{$}", out.servePlayer)
	server := &http.Server{
		Handler: routes, ReadTimeout: requestTimeout, MaxHeaderBytes: maxRequest,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(out.env.Log.Handler(), slog.LevelWarn),
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	return server.Serve(netutil.LimitListener(listener, maxCalls))
}

func (out *output) servePlayer(w http.ResponseWriter, r *http.Request) {
	log := out.env.Log.With("peer", r.RemoteAddr)
	p := newPlayer(r.RemoteAddr, "http")
	if !out.join(p) {
		cause := fmt.Sprintf("this relay has its %d players", maxPlayers)
		out.playersRefused.Add(1)
		log.Warn("player refused", "cause", cause)
		http.Error(w, cause, http.StatusServiceUnavailable)
		return
	}
	defer out.leave(p)
	header := w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	header.Set("Transfer-Encoding", "identity") // Not every player knows chunks.
	if r.Method == http.MethodHead {
		return
	}
	log.Info("player connected")
	err := stream(r.Context(), p, w)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		out.playersDropped.Add(1)
		log.Warn("player dropped", "cause", fmt.Sprintf("it took nothing for %v", pauseTimeout))
		return
	}
	log.Info("player left", "dropped", p.status().Dropped)
}

// stream writes a player's datagrams until that fails.
func stream(ctx context.Context, p *player, w http.ResponseWriter) error {
	control := http.NewResponseController(w)
	if err := errors.Join(control.SetReadDeadline(time.Time{}), control.Flush()); err != nil {
		return err
	}
	for {
		q, more, err := p.next(ctx)
		if err != nil {
			return err
		}
		_ = control.SetWriteDeadline(time.Now().Add(pauseTimeout)) // If that fails, so does the write.
		n, err := w.Write(q.stream())
		if err == nil && !more {
			err = control.Flush()
		}
		if err != nil {
			return err
		}
		p.count(n, nil)
	}
}
