// Package redial calls a peer again and again, with growing pauses.
package redial

import (
	"context"
	"math/rand/v2"
	"time"
)

const firstPause = 100 * time.Millisecond

// An Outcome is what a call tells [Loop] to do next.
type Outcome uint8

const (
	// Stop ends the loop: the call succeeded, or another would not help.
	Stop Outcome = iota
	// Failed asks for another call, after twice the last pause.
	Failed
	// Lasted says that the call's connection served for a good while before it ended,
	// so the pauses start again from the shortest.
	Lasted
)

// Loop repeats call until it returns [Stop]. The pauses between calls double from
// 100 ms up to longest. If ctx ends first, Loop returns its error.
func Loop(ctx context.Context, longest time.Duration, call func() Outcome) error {
	pause := firstPause
	for {
		switch call() {
		case Stop:
			return nil
		case Lasted:
			pause = firstPause
		case Failed:
		}
		// Jitter keeps all who lost one peer from calling it in step.
		if err := sleep(ctx, pause-rand.N(pause/4)); err != nil {
			return err
		}
		pause = min(2*pause, longest)
	}
}

// Pause is for a caller that starts a new [Loop] after each break. Without it, a peer
// that answers and then hangs up would be called at full speed.
func Pause(ctx context.Context) error { return sleep(ctx, firstPause) }

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
