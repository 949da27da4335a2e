package admin

import (
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mapgw/mapgw/internal/codec/text"
)

// snapshotTimeout is how long a domain may take to answer before it counts as stuck.
const snapshotTimeout = 5 * time.Second

//go:embed page
var page embed.FS

// Config is what a Server needs of its gateway. Every field is required.
type Config struct {
	Status Source
	Probe  Prober
	Group  GroupChanger
	Drain  Drainer
	// Names returns the host names, besides localhost, by which clients may ask for the
	// server. It is called for each request.
	Names  func() []string
	Logger *slog.Logger
}

// A Server is the HTTP server of the admin port.
type Server struct {
	http.Server
	cfg   Config
	meter meter
}

// NewServer returns a server that has yet to be given a listener.
func NewServer(cfg Config) *Server {
	s := &Server{cfg: cfg}
	mux := http.NewServeMux()
	for pattern, handler := range s.routes() {
		mux.Handle(pattern, handler)
	}
	s.Server = http.Server{
		Handler:           refuseOtherSites(mux, cfg.Names),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(cfg.Logger.Handler(), slog.LevelWarn),
	}
	return s
}

func (s *Server) routes() map[string]http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		&collector{source: s.snapshot},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return map[string]http.Handler{
		"GET /{$}":         http.HandlerFunc(serveAsset),
		"GET /page/{file}": http.HandlerFunc(serveAsset),
		"GET /status":      s.view("application/json", WriteJSON),
		"GET /tree":        s.view("application/json", s.writeTree),
		"GET /healthz":     http.HandlerFunc(s.serveHealth),
		"GET /metrics":     promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		"POST /probe":      s.cfg.Probe,
		"POST /group":      s.cfg.Group,
		"POST /drain":      s.cfg.Drain,
	}
}

func (s *Server) snapshot(ctx context.Context) (Status, error) {
	ctx, cancel := context.WithTimeout(ctx, snapshotTimeout)
	defer cancel()
	return s.cfg.Status(ctx)
}

func (s *Server) view(contentType string, write func(io.Writer, Status) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		status, err := s.snapshot(r.Context())
		if err != nil {
			http.Error(w, text.Quote(err.Error()), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", contentType)
		_ = write(w, status) // it fails only if the client has gone
	}
}

func (s *Server) writeTree(w io.Writer, status Status) error {
	return json.NewEncoder(w).Encode(drawTree(&status, s.meter.read(time.Now(), &status)))
}

func (s *Server) serveHealth(w http.ResponseWriter, r *http.Request) {
	status, err := s.snapshot(r.Context())
	faults := status.Faults()
	if err != nil {
		faults = append(faults, err.Error())
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if len(faults) == 0 {
		fmt.Fprintln(w, "ok")
		return
	}
	w.WriteHeader(http.StatusServiceUnavailable)
	for _, fault := range faults {
		fmt.Fprintln(w, text.Quote(fault))
	}
}

// assetTypes stands in for package mime, whose answers depend on the host's files.
var assetTypes = map[string]string{
	"html": "text/html; charset=utf-8",
	"css":  "text/css; charset=utf-8",
	"js":   "text/javascript; charset=utf-8",
	"svg":  "image/svg+xml",
}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("file")
	if name == "" {
		name = "index.html"
	}
	content, err := fs.ReadFile(page, "page/"+name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	_, extension, _ := strings.Cut(name, ".")
	w.Header().Set("Content-Type", assetTypes[extension])
	_, _ = w.Write(content) // it fails only if the client has gone
}
