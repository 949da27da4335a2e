package gateway

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
)

// A timedConnection ends when its context does.
type timedConnection struct{ context.Context }

func (timedConnection) Err() error { return io.EOF }

// runUplink runs an uplink on virtual time. Call i lasts for script[i], or is refused
// if that is zero. It returns the pause after each call, and the log.
func runUplink(t *testing.T, script []time.Duration) (pauses []time.Duration, log string) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var b strings.Builder
		var ended time.Time
		var u *uplink
		u = newUplink("map://top", slog.New(slog.NewTextHandler(&b, nil)), func(context.Context) (connection, error) {
			if s := u.status(); s.State != admin.UplinkDown || s.Error == "" {
				t.Errorf("while dialling, the status is %+v", s)
			}
			if !ended.IsZero() {
				pauses = append(pauses, time.Since(ended))
			}
			call := len(pauses)
			if call == len(script) {
				cancel()
				return nil, ctx.Err()
			}
			ended = time.Now().Add(script[call])
			if script[call] == 0 {
				return nil, fmt.Errorf("from port %d: %w", 40000+call, syscall.ECONNREFUSED)
			}
			life, end := context.WithDeadline(ctx, ended)
			t.Cleanup(end)
			return timedConnection{life}, nil
		})
		u.run(ctx)
		log = b.String()
	})
	return pauses, log
}

func TestBackoffGrowsToItsCapAndResetsOnlyAfterASteadyCall(t *testing.T) {
	const ms = time.Millisecond
	pauses, _ := runUplink(t, []time.Duration{0, 0, 0, 0, 0, 0, 0, ms, time.Hour, 0})
	for i, most := range []time.Duration{100 * ms, 200 * ms, 400 * ms, 800 * ms, 1600 * ms, 2000 * ms, 2000 * ms, 2000 * ms, 100 * ms, 200 * ms} {
		if pauses[i] > most || pauses[i] < most*3/4 {
			t.Errorf("pause %d is %v, want %v less jitter", i, pauses[i], most)
		}
	}
}

func TestARepeatedFailureIsLoggedOnce(t *testing.T) {
	script := make([]time.Duration, 200)
	script[100] = time.Hour
	_, log := runUplink(t, script)
	if strings.Count(log, "connection refused") != 2 || strings.Count(log, "uplink up") != 1 || strings.Count(log, "cause=EOF") != 1 {
		t.Errorf("want one refusal before the call that lasted and one after:\n%s", log)
	}
}
