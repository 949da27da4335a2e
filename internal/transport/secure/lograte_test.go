package secure

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodOfOneMessageIsCutAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		limiter := LimitLog(slog.NewTextHandler(&out, nil), 2)
		flood := func(lines, wantPassed int) {
			t.Helper()
			out.Reset()
			for i := range lines {
				slog.New(limiter).With("peer", i).WithGroup("call").Warn("refused")
			}
			if got := strings.Count(out.String(), "\n"); got != wantPassed {
				t.Errorf("%d of %d lines passed, want %d", got, lines, wantPassed)
			}
		}
		flood(100, 20)
		slog.New(limiter).Info("rare")
		if !strings.Contains(out.String(), "rare") {
			t.Error("another message was crowded out")
		}
		time.Sleep(time.Second)
		flood(10, 2)
		if strings.Count(out.String(), "dropped_before") != 1 || !strings.Contains(out.String(), "dropped_before=80") {
			t.Errorf("the log has\n%s", &out)
		}
		if got := limiter.Dropped(); got != 88 {
			t.Errorf("%d dropped, want 88", got)
		}
		limiter.SetRate(0)
		flood(100, 100)
		for i := range 2 * maxLogMessages {
			slog.New(limiter).Info(fmt.Sprint(i))
		}
		if n := len(limiter.byMessage); n > maxLogMessages+1 {
			t.Errorf("state for %d messages", n)
		}
	})
}
