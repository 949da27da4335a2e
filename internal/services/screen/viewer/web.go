package viewer

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
)

//go:embed page
var embedded embed.FS

const (
	requestTimeout  = 10 * time.Second
	maxRequestBytes = 16 << 10
)

// pagePolicy lets the page load its own files and call its own server, and keeps it out of frames.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// ServeWeb is [Server.ServeVNC] for browsers. It serves the page, and RFB in a WebSocket at any path.
func (s *Server) ServeWeb(ctx context.Context, listener net.Listener) error {
	serving, cancel := untilEnded(ctx)
	site := newSite(s)
	server := &http.Server{
		Handler:        site,
		BaseContext:    func(net.Listener) context.Context { return serving },
		ConnState:      site.track,
		ReadTimeout:    requestTimeout,
		WriteTimeout:   requestTimeout,
		MaxHeaderBytes: maxRequestBytes,
		ErrorLog:       slog.NewLogLogger(s.config.Log.Handler(), slog.LevelWarn),
	}
	context.AfterFunc(serving, func() { server.Close() })
	err := server.Serve(listener)
	cancel()
	site.open.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// A site is the HTTP side of a server.
type site struct {
	server *Server
	files  http.Handler
	names  []string
	open   sync.WaitGroup // connections, and the handlers of WebSockets
}

func newSite(s *Server) *site {
	page, _ := fs.Sub(embedded, "page") // fails only for a malformed name
	names := append([]string{"localhost"}, s.config.Names...)
	if own, err := os.Hostname(); err == nil {
		names = append(names, own)
	}
	files := http.NewServeMux()
	files.Handle("GET /", http.FileServerFS(page))
	return &site{server: s, files: files, names: names}
}

// track counts a connection among the callers for as long as it speaks HTTP.
func (s *site) track(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.open.Add(1)
		s.server.callers.add(conn, addressOf(conn.RemoteAddr().String()), func() { conn.Close() })
	case http.StateHijacked, http.StateClosed:
		s.server.callers.remove(conn)
		s.open.Done()
	default:
	}
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", pagePolicy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-cache")
	var err error
	switch host := (&url.URL{Host: r.Host}).Hostname(); {
	case !s.answersTo(host):
		err = fmt.Errorf("this screen does not answer to the name %.100q: use its IP address, or give the name to --http-name", host)
		http.Error(w, err.Error(), http.StatusMisdirectedRequest)
	case !strings.EqualFold(r.Header.Get("Upgrade"), "websocket"):
		s.files.ServeHTTP(w, r)
	case !s.trustsOrigin(r):
		err = fmt.Errorf("a page of %.100q may not open this screen, unless --http-origin names it", r.Header.Get("Origin"))
		http.Error(w, err.Error(), http.StatusForbidden)
	default:
		err = s.serveWebSocket(w, r)
	}
	if err != nil {
		s.server.refused(s.server.config.Log.With("peer", r.RemoteAddr), err)
	}
}

// answersTo stops DNS rebinding. A site that points its own name at this port passes every check
// of the origin, but it cannot do so with an address, or with a name that is not its own.
func (s *site) answersTo(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return slices.ContainsFunc(s.names, func(name string) bool {
		return strings.EqualFold(strings.TrimSuffix(name, "."), strings.TrimSuffix(host, "."))
	})
}

// trustsOrigin admits the page itself, also behind a proxy that adds TLS, the listed sites, and
// programs that are not browsers, which name no origin.
func (s *site) trustsOrigin(r *http.Request) bool {
	trusted := append([]string{"", "http://" + r.Host, "https://" + r.Host}, s.server.config.Origins...)
	return slices.ContainsFunc(trusted, func(origin string) bool {
		return strings.EqualFold(strings.TrimSuffix(origin, "/"), r.Header.Get("Origin"))
	})
}

func (s *site) serveWebSocket(w http.ResponseWriter, r *http.Request) error {
	s.open.Add(1)
	defer s.open.Done()
	socket, err := websocket.Accept(w, r, &websocket.AcceptOptions{
		Subprotocols:       []string{"binary"}, // older noVNC insists on it
		InsecureSkipVerify: true,               // trustsOrigin has been asked
	})
	if err != nil {
		return err
	}
	conn := webConn{websocket.NetConn(r.Context(), socket, websocket.MessageBinary), socket}
	s.server.serve(r.Context(), conn, r.RemoteAddr, true)
	return nil
}

// A webConn is a WebSocket that ends as a TCP connection does.
type webConn struct {
	net.Conn
	socket *websocket.Conn
}

// Read takes a browser's closing message for an ordinary end, whatever status it gives.
func (c webConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if errors.As(err, new(websocket.CloseError)) {
		err = net.ErrClosed
	}
	return n, err
}

// Close does not wait for the answer of a browser, which may be frozen.
func (c webConn) Close() error {
	err := c.socket.CloseNow()
	_ = c.Conn.Close() // stops its timers; the socket is already closed
	return err
}
