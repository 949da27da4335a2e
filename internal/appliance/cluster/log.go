package cluster

import (
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// logPause is the least time between two of memberlist's complaints of one kind.
// It has one for each datagram that it cannot send or read.
const logPause = 30 * time.Second

// A logAdapter turns memberlist's lines into records.
type logAdapter struct {
	log    *slog.Logger
	closed *atomic.Bool

	mu                 sync.Mutex
	lastKey, lastOther time.Time
}

func (a *logAdapter) Write(line []byte) (int, error) {
	head, text, _ := strings.Cut(strings.TrimSpace(string(line)), "memberlist: ")
	serious := !a.closed.Load() && (strings.Contains(head, "[ERR") || strings.Contains(head, "[WARN"))
	switch cause := keyCause(text); {
	case serious && cause != "" && a.due(&a.lastKey):
		a.log.Warn("gossip refused", "cause", cause, "detail", text)
	case serious && cause == "" && a.due(&a.lastOther):
		a.log.Info("gossip trouble", "detail", text)
	default:
		a.log.Debug("gossip", "detail", text)
	}
	return len(line), nil
}

func (a *logAdapter) due(last *time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(*last) < logPause {
		return false
	}
	*last = time.Now()
	return true
}
