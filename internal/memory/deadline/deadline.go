// Package deadline combines the times at which state machines next want to run.
package deadline

import "time"

// Earliest returns the first of some deadlines. The zero time stands for no deadline, both
// among them and as the result. It allocates nothing.
func Earliest(deadlines ...time.Time) (first time.Time) {
	for _, t := range deadlines {
		if t.IsZero() {
			continue
		}
		if first.IsZero() || t.Before(first) {
			first = t
		}
	}
	return first
}
