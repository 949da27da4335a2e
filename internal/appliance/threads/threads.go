// Package threads decides how many threads a command's goroutines run on.
//
// Data passes from one goroutine to the next. On one thread that is a jump. On several, each
// hand-over wakes another thread, which costs more than the work does. So a command keeps to
// one thread for as long as that is enough. GOMAXPROCS in the environment overrides all this.
package threads

import (
	"context"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	period = 250 * time.Millisecond
	// These are shares of one core. The same work takes more time on several threads, so they lie well apart.
	busy = 0.8
	calm = 0.5
	// So many calm periods in a row lead back to one thread.
	calmPeriods = 8
)

func overridden() bool { return os.Getenv("GOMAXPROCS") != "" }

// UseOne suits a command that only hands one stream along.
func UseOne() {
	if !overridden() {
		runtime.GOMAXPROCS(1)
	}
}

// FollowLoad keeps to one thread, and uses all cores while that would be busy, until ctx ends.
func FollowLoad(ctx context.Context) {
	if overridden() || runtime.GOMAXPROCS(0) == 1 {
		return
	}
	runtime.GOMAXPROCS(1)
	go follow(ctx)
}

func follow(ctx context.Context) {
	defer runtime.SetDefaultGOMAXPROCS()
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	var d demand
	last := takeSample()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		next := takeSample()
		before := d.several
		d.note(next.loadSince(last))
		last = next
		switch {
		case d.several == before:
		case d.several:
			runtime.SetDefaultGOMAXPROCS()
		default:
			runtime.GOMAXPROCS(1)
		}
	}
}

// A demand says whether the process needs several threads.
type demand struct {
	several bool
	calmFor int // periods
}

// note takes in one period's load, in cores.
func (d *demand) note(load float64) {
	d.calmFor++
	if load >= calm {
		d.calmFor = 0
	}
	switch {
	case load >= busy:
		d.several = true
	case d.calmFor >= calmPeriods:
		d.several = false
	}
}

// A sample is the processor time that the process has used by some moment.
type sample struct {
	at   time.Time
	used time.Duration
}

func takeSample() sample {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // It fails only for a wrong argument.
	return sample{at: time.Now(), used: time.Duration(usage.Utime.Nano() + usage.Stime.Nano())}
}

func (s sample) loadSince(earlier sample) float64 {
	return float64(s.used-earlier.used) / float64(s.at.Sub(earlier.at))
}
