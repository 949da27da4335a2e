package lab

import (
	"testing"
	"time"
)

// Patience is how long the lab waits for anything. It is far beyond what a
// loaded machine needs: reaching it means a fault, not slowness.
const Patience = 60 * time.Second

// Eventually polls until the condition holds and returns how long that took.
// It fails the test after [Patience].
func Eventually(t testing.TB, what string, holds func() bool) time.Duration {
	t.Helper()
	const longestPause = 20 * time.Millisecond
	start := time.Now()
	pause := time.Millisecond
	for !holds() {
		if time.Since(start) > Patience {
			t.Fatalf("waited %v in vain until %s", Patience, what)
		}
		time.Sleep(pause)
		pause = min(2*pause, longestPause)
	}
	return time.Since(start)
}
