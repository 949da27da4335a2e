package engine

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestCloseWaitLastsWhileThePeersMove(t *testing.T) {
	const never = time.Hour
	after := func(d time.Duration) <-chan struct{} {
		c := make(chan struct{})
		time.AfterFunc(d, func() { close(c) })
		return c
	}
	for name, c := range map[string]struct {
		moves, excused, ends, cut time.Duration // of the second peer; the first always moves
		took                      time.Duration
		stalled                   int
		err                       error
	}{
		"slow peer":   {moves: never, ends: time.Minute, cut: never, took: time.Minute, stalled: -1},
		"peer stops":  {moves: 10 * time.Second, ends: never, cut: never, took: 13 * time.Second, stalled: 1, err: ErrStalled},
		"excuse ends": {excused: 20 * time.Second, ends: never, cut: never, took: 23 * time.Second, stalled: 1, err: ErrStalled},
		"cut short":   {moves: never, ends: never, cut: time.Minute, took: time.Minute, stalled: -1, err: errCutShort},
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			first := func() (uint64, bool) { return uint64(time.Since(start)), false }
			second := func() (uint64, bool) {
				elapsed := time.Since(start)
				return uint64(min(elapsed, c.moves)), elapsed <= c.excused
			}
			w := CloseWait{Period: time.Second, Looks: 3, Peers: []Progress{first, second}, Cut: after(c.cut)}
			stalled, err := w.Await(after(0), after(c.ends))
			if took := time.Since(start); took != c.took || stalled != c.stalled || !errors.Is(err, c.err) {
				t.Errorf("%s: got %d, %v after %v; want %d, %v after %v", name, stalled, err, took, c.stalled, c.err, c.took)
			}
		})
	}
}
