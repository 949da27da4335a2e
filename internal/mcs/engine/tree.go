package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// Tree is a domain's tree of partners.
type Tree struct {
	domain.Tree
	// Repaired is closed when a repair next begins or ends.
	Repaired <-chan struct{}
}

// A repairWatch follows the machine's repairs. It belongs to the domain's goroutine.
type repairWatch struct {
	began   time.Time     // zero between repairs
	changed chan struct{} // nil while no one waits
}

func (d *Domain) watchRepair(now time.Time) {
	w := &d.repairs
	repairing := d.machine.Repairing()
	if repairing != w.began.IsZero() {
		return
	}
	if repairing {
		w.began = now
		d.log.Info("repairing the tree; terminals wait")
	} else {
		d.log.Info("the repair is over", "took", now.Sub(w.began).Round(time.Millisecond), "top", d.machine.Top())
		w.began = time.Time{}
	}
	if w.changed != nil {
		close(w.changed)
		w.changed = nil
	}
}

// Tree returns the domain's tree of partners.
func (d *Domain) Tree(ctx context.Context) (t Tree, err error) {
	err = d.Do(ctx, func(time.Time) {
		if d.repairs.changed == nil {
			d.repairs.changed = make(chan struct{})
		}
		t = Tree{Tree: d.machine.Tree(), Repaired: d.repairs.changed}
	})
	return t, err
}

// Drain hands the partners below this provider, and the top's role, to others, and waits until that is done.
func (d *Domain) Drain(ctx context.Context) error {
	for {
		if err := d.until(ctx, d.machine.MayMove); err != nil {
			return err
		}
		drained := false
		err := d.do(func() error {
			drained = d.machine.Drained()
			return d.machine.Drain()
		})
		if drained {
			return nil
		}
		if err != nil && !errors.Is(err, domain.ErrBusy) {
			return err
		}
	}
}

// Move is [domain.Machine.Move].
func (d *Domain) Move(child, to partner.ID) error {
	return d.do(func() error { return d.machine.Move(child, to) })
}

// Abdicate is [domain.Machine.Abdicate].
func (d *Domain) Abdicate(to partner.ID) error {
	return d.do(func() error { return d.machine.Abdicate(to) })
}

// CutOff ends any connection to a partner that is known to be gone, as its silence would in time.
func (d *Domain) CutOff(id partner.ID, why string) {
	d.Post(func(time.Time) {
		for _, c := range d.connections {
			if c.link.Partner() == id && !c.link.Ended() {
				d.machine.Disconnect(c.link, mcspdu.ReasonProviderInitiated, fmt.Errorf("%w: %s", domain.ErrSilent, why))
				d.later(c.island.Abort)
			}
		}
	})
}
