package redial

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestPausesDoubleUpToTheLongestAndStartAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outcomes := []Outcome{Failed, Failed, Failed, Failed, Lasted, Failed, Stop}
		var calls []time.Time
		err := Loop(t.Context(), 300*time.Millisecond, func() Outcome {
			calls = append(calls, time.Now())
			return outcomes[len(calls)-1]
		})
		if err != nil || len(calls) != len(outcomes) {
			t.Fatalf("%d calls, and %v", len(calls), err)
		}
		for i, ms := range []int{100, 200, 300, 300, 100, 200} {
			most := time.Duration(ms) * time.Millisecond
			if pause := calls[i+1].Sub(calls[i]); pause > most || pause < most*3/4 {
				t.Errorf("pause %d is %v, want %v less jitter", i, pause, most)
			}
		}
	})
}

func TestTheContextEndsTheLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := Loop(ctx, time.Second, func() Outcome { return Failed }); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}
