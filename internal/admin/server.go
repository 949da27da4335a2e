package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// snapshotTimeout is how long a domain may take to answer before it counts as stuck.
const snapshotTimeout = 5 * time.Second

// NewServer returns a server for /, /status, /healthz and /metrics. Nothing in
// it changes the gateway.
func NewServer(source Source, log *slog.Logger) *http.Server {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{source},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.Handle("GET /{$}", source.page("text/plain; charset=utf-8", WriteTables))
	mux.Handle("GET /status", source.page("application/json", WriteJSON))
	mux.Handle("GET /healthz", source.page("text/plain; charset=utf-8", writeHealth))
	return &http.Server{
		Handler:      mux,
		ReadTimeout:  10 * time.Second,
		WriteTimeout: 30 * time.Second,
		IdleTimeout:  2 * time.Minute,
		ErrorLog:     slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
}

func (source Source) page(contentType string, write func(io.Writer, Status) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), snapshotTimeout)
		defer cancel()
		s, err := source(ctx)
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		_ = write(w, s) // it fails only if the client has gone
	}
}

// WriteJSON writes s as /status serves it.
func WriteJSON(w io.Writer, s Status) error {
	s.fillLists()
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	return enc.Encode(s)
}

// writeHealth names each uplink that is down. The gateway still serves its
// terminals then, and a restart would not help, so the HTTP status stays 200.
func writeHealth(w io.Writer, s Status) error {
	var report string
	for _, d := range s.Domains {
		if d.Uplink.State == UplinkDown {
			report += fmt.Sprintf("degraded: domain %s: uplink %s\n", plain(d.Name), plain(d.Uplink.String()))
		}
	}
	_, err := io.WriteString(w, cmp.Or(report, "ok\n"))
	return err
}
