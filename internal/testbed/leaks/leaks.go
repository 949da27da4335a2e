// Package leaks fails a test binary that leaves goroutines behind.
//
// It is for the packages that run memberlist, whose shutdown does not wait for a probe in
// progress. That ends at its timeout, later than goleak by itself would wait.
package leaks

import (
	"fmt"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// patience is many times a probe's timeout, for a loaded machine.
const patience = 20 * time.Second

// Main is the whole of a TestMain.
func Main(m *testing.M) {
	if status := m.Run(); status != 0 {
		os.Exit(status)
	}
	if err := await(patience); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// await waits for all other goroutines to end, and names those that do not.
func await(limit time.Duration) error {
	start := time.Now()
	for {
		err := goleak.Find() // It pauses between its own looks.
		if err == nil || time.Since(start) >= limit {
			return err
		}
	}
}
