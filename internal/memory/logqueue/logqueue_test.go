package logqueue

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A reader takes nothing until it is resumed.
type reader struct {
	resumed chan struct{}
	lines   []string
}

func (r *reader) Write(line []byte) (int, error) {
	<-r.resumed
	r.lines = append(r.lines, string(line))
	return len(line), nil
}

func TestStalledReaderGetsTheOldestLinesAndACountOfTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &reader{resumed: make(chan struct{})}
		h := New(slog.NewTextHandler(r, nil))
		log := slog.New(h).With("domain", "ops")
		log.Info("being written")
		synctest.Wait()
		for i := range maxWaiting + 7 {
			log.Info("line", "n", i)
		}
		start := time.Now()
		h.Flush()
		h.Flush()
		if lost, _ := h.Lost(); lost != 7 || time.Since(start) != flushTime {
			t.Errorf("%d lines are lost, and Flush took %v", lost, time.Since(start))
		}

		close(r.resumed)
		synctest.Wait()
		log.Info("later")
		h.Flush()
		var want []string
		for i := range maxWaiting {
			want = append(want, fmt.Sprintf("domain=ops n=%d\n", i))
		}
		want = append(want, "did not keep up\" lines=7\n", "msg=later domain=ops\n")
		if len(r.lines) != 1+len(want) {
			t.Fatalf("%d lines, want %d", len(r.lines), 1+len(want))
		}
		for i, line := range r.lines[1:] {
			if !strings.HasSuffix(line, want[i]) {
				t.Fatalf("got %q, want it to end in %q", line, want[i])
			}
		}
	})
}

func TestShieldQueuesOnce(t *testing.T) {
	log := Shield(slog.Default()).With("a", 1)
	if Shield(log) != log {
		t.Error("a second queue was added")
	}
}
