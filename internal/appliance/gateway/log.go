package gateway

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"log/syslog"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/memory/logqueue"
	"github.com/mapgw/mapgw/internal/transport/secure"
)

// openLog puts the rate limit before the queue, so that a flood of one message leaves room
// there for the others.
func (g *Gateway) openLog(cfg *config.Config) {
	g.logLevel.Set(cfg.LogLevel)
	g.logQueue = logqueue.New(g.logOutput())
	g.logLimit = secure.LimitLog(g.logQueue, cfg.Limits.LogRate)
	g.log = slog.New(logFront{g.logLimit, g.logQueue, &g.incidents})
}

func (g *Gateway) logOutput() slog.Handler {
	options := &slog.HandlerOptions{Level: &g.logLevel}
	switch {
	case g.opts.Log == nil:
		return slog.DiscardHandler
	case g.opts.Journal:
		out := &journalWriter{out: g.opts.Log}
		return journalHandler{slog.NewTextHandler(out, options), out}
	}
	return slog.NewTextHandler(g.opts.Log, options)
}

// A logFront is the handler that the gateway's parts log to. It is a [logqueue.Prompt],
// and notes incidents whatever the level of the log.
type logFront struct {
	slog.Handler
	queue     *logqueue.Handler
	incidents *incidents
}

func (f logFront) Enabled(ctx context.Context, level slog.Level) bool {
	return level == slog.LevelWarn || f.Handler.Enabled(ctx, level)
}

func (f logFront) Handle(ctx context.Context, r slog.Record) error {
	if r.Level == slog.LevelWarn {
		f.incidents.note(r)
	}
	if !f.Handler.Enabled(ctx, r.Level) {
		return nil
	}
	return f.Handler.Handle(ctx, r)
}

func (f logFront) Flush() { f.queue.Flush() }

func (f logFront) WithAttrs(attrs []slog.Attr) slog.Handler {
	f.Handler = f.Handler.WithAttrs(attrs)
	return f
}

func (f logFront) WithGroup(name string) slog.Handler {
	f.Handler = f.Handler.WithGroup(name)
	return f
}

// A journalHandler begins each line with its priority, as sd-daemon(3) describes. It takes
// one record at a time, which the queue sees to.
type journalHandler struct {
	slog.Handler
	out *journalWriter
}

func (h journalHandler) Handle(ctx context.Context, r slog.Record) error {
	h.out.priority = priorityOf(r.Level)
	return h.Handler.Handle(ctx, r)
}

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return journalHandler{h.Handler.WithAttrs(attrs), h.out}
}

func (h journalHandler) WithGroup(name string) slog.Handler {
	return journalHandler{h.Handler.WithGroup(name), h.out}
}

func priorityOf(level slog.Level) syslog.Priority {
	switch {
	case level >= slog.LevelError:
		return syslog.LOG_ERR
	case level >= slog.LevelWarn:
		return syslog.LOG_WARNING
	case level >= slog.LevelInfo:
		return syslog.LOG_INFO
	}
	return syslog.LOG_DEBUG
}

type journalWriter struct {
	out      io.Writer
	priority syslog.Priority // of the next line
}

func (w *journalWriter) Write(line []byte) (int, error) {
	if _, err := fmt.Fprintf(w.out, "<%d>%s", w.priority, line); err != nil {
		return 0, err
	}
	return len(line), nil
}
