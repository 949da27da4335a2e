package engine

import (
	"time"
)

// A Progress looks at one peer. It returns a count that changes as the peer takes
// output, and whether the peer has an excuse for taking none.
type Progress func() (count uint64, excused bool)

// A CloseWait is the wait for an orderly close. It has no deadline, since a slow peer
// may take any time over what it is owed: it goes on while the peers keep moving. The
// kernel offers no event for that, so it looks at them now and then.
type CloseWait struct {
	Period time.Duration // between two looks
	Looks  int           // in a row without progress, after which a peer is given up
	Peers  []Progress
	Cut    <-chan struct{} // ends the wait early; may be nil
}

// Await returns nil once all the events have come. If it gives a peer up, it returns
// that one's index with the error, and otherwise -1.
func (w CloseWait) Await(events ...<-chan struct{}) (stalled int, err error) {
	tick := time.NewTicker(w.Period)
	defer tick.Stop()
	marks := make([]uint64, len(w.Peers))
	idle := make([]int, len(w.Peers))
	for i, progress := range w.Peers {
		marks[i], _ = progress()
	}
	for len(events) > 0 {
		select {
		case <-events[0]:
			events = events[1:]
			continue
		case <-w.Cut:
			return -1, errCutShort
		case <-tick.C:
		}
		for i, progress := range w.Peers {
			count, excused := progress()
			if excused || count != marks[i] {
				marks[i] = count
				idle[i] = 0
				continue
			}
			idle[i]++
			if idle[i] >= w.Looks {
				return i, ErrStalled
			}
		}
	}
	return -1, nil
}
