package tiles

import (
	"slices"
	"time"
)

const (
	// A decoder asks for all that it lacks, until an answer meets loss. It then asks for no
	// more than slowWindow tiles at a time, and if loss goes on, for leastWindow.
	slowWindow  = 32
	leastWindow = 4
	// firstRetry is how long a decoder waits for all that it has asked for. The time doubles
	// while it waits in vain.
	firstRetry   = 250 * time.Millisecond
	longestRetry = time.Second
)

// A verdict is what a decoder knows of one of its tiles.
type verdict uint8

const (
	// doubtful is any tile after a loss, until the sums come.
	doubtful verdict = iota
	right
	wrong
	// unknown is a doubtful tile that is lossy, and so has no sum.
	unknown
)

// A repair decides what a decoder asks for, and when. The next request follows at once only on
// a whole answer, so repeats come no faster than this receiver takes them.
type repair struct {
	needed     bool // until sums show that nothing is lacking
	tiles      []verdict
	lacksShape bool

	window int
	retry  time.Duration

	// These are of the latest request.
	askedAt  time.Time
	awaited  []int // the tiles that have not come
	answered bool  // they all have, and then the sums
	metLoss  bool
}

func newRepair(tiles int) repair {
	return repair{needed: true, tiles: make([]verdict, tiles), window: tiles, retry: firstRetry}
}

// noteLoss doubts every tile, since a lost message may have been about any.
func (r *repair) noteLoss() {
	r.metLoss = r.needed
	r.needed = true
	r.answered = false
	for i, v := range r.tiles {
		if v == right {
			r.tiles[i] = doubtful
		}
	}
}

func (r *repair) noteWhole(i int) {
	r.tiles[i] = right
	r.awaited = slices.DeleteFunc(r.awaited, func(awaited int) bool { return awaited == i })
}

func (r *repair) noteSums(lacksShape bool, judge func(tile int) verdict) {
	for i := range r.tiles {
		// A lossy tile that has come whole is as good as anyone's. The exact one will follow.
		if v := judge(i); v != unknown || r.tiles[i] != right {
			r.tiles[i] = v
		}
	}
	r.lacksShape = lacksShape
	r.awaited = slices.DeleteFunc(r.awaited, func(i int) bool { return r.tiles[i] == right })
	r.answered = len(r.awaited) == 0
	r.needed = lacksShape || slices.ContainsFunc(r.tiles, func(v verdict) bool { return v != right })
}

func (r *repair) wentWell() bool { return r.answered && !r.metLoss }

func (r *repair) isDue(now time.Time) bool {
	return r.needed && (r.wentWell() || now.Sub(r.askedAt) >= r.retry)
}

// ask returns the tiles of the next request. The wrong ones come first, because those
// that are lossy are likely to be replaced soon anyway.
func (r *repair) ask(now time.Time) []int {
	r.adapt()
	r.awaited = nil
	for _, kind := range []verdict{wrong, unknown} {
		for i, v := range r.tiles {
			if v == kind && len(r.awaited) < r.window {
				r.awaited = append(r.awaited, i)
			}
		}
	}
	r.askedAt = now
	r.answered = false
	r.metLoss = false
	return r.awaited
}

// adapt sets the window and the wait by how the latest request has gone.
func (r *repair) adapt() {
	if r.metLoss {
		r.window = max(min(r.window/2, slowWindow), leastWindow)
	}
	if r.wentWell() {
		r.window = min(r.window+r.window/4, len(r.tiles))
		r.retry = firstRetry
	} else if !r.askedAt.IsZero() {
		r.retry = min(2*r.retry, longestRetry)
	}
}
