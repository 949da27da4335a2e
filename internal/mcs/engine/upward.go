package engine

import (
	"context"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// Upward is the state of a domain's upward connection.
type Upward struct {
	Connected bool
	Merged    bool // it is connected, and its merge is over
	// Losses counts the upward connections that have ended. At each, this provider
	// started afresh as a top.
	Losses uint64
	// Changed is closed when any of the above changes.
	Changed <-chan struct{}
}

// An upwardWatch follows the machine's upward link. It belongs to the domain's goroutine.
type upwardWatch struct {
	link    *domain.Link
	merged  bool
	losses  uint64
	changed chan struct{} // nil while no one waits
}

// update runs after each event, so no event sees an older state than the machine's.
func (w *upwardWatch) update(m *domain.Machine) {
	link := m.Upward()
	if link != nil && link.Ended() {
		link = nil
	}
	merged := link != nil && !m.Merging()
	if link == w.link && merged == w.merged && m.Losses() == w.losses {
		return
	}
	w.losses = m.Losses()
	w.link = link
	w.merged = merged
	if w.changed != nil {
		close(w.changed)
		w.changed = nil
	}
}

// Upward returns the state of the upward connection. It counts a loss before anyone whom that
// loss has cut off can call again. Unlike Status, it is quick in a domain of any size.
func (d *Domain) Upward(ctx context.Context) (u Upward, err error) {
	err = d.Do(ctx, func(time.Time) {
		w := &d.upward
		if w.changed == nil {
			w.changed = make(chan struct{})
		}
		u = Upward{Connected: w.link != nil, Merged: w.merged, Losses: w.losses, Changed: w.changed}
	})
	return u, err
}
