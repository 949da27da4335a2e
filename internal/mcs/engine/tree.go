package engine

import (
	"context"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// ErrBusy is [domain.ErrBusy].
var ErrBusy = domain.ErrBusy

// Tree is a domain's tree of partners.
type Tree struct {
	domain.Tree
	// Repaired is closed when a repair next begins or ends.
	Repaired <-chan struct{}
	// Repairs counts those that have ended here, planned moves included.
	Repairs uint64
}

// A repairWatch follows the machine's repairs. It belongs to the domain's goroutine.
type repairWatch struct {
	began   time.Time     // zero between repairs
	changed chan struct{} // nil while no one waits
	count   uint64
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
		w.count++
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
		t = Tree{Tree: d.machine.Tree(), Repaired: d.repairs.changed, Repairs: d.repairs.count}
	})
	return t, err
}

// retireTime is how long a provider that is about to close waits for its partners to know that.
const retireTime = 2 * time.Second

// Retire tells the partners that this provider is about to close. It sees out any repair that begins
// before they have heard, since they would wait for it there.
func (d *Domain) Retire(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, retireTime)
	defer cancel()
	d.Post(func(time.Time) { d.machine.AnnounceLeaving() })
	_ = d.until(ctx, func() bool { return !d.machine.Expected() }) // If time runs out, the partners have the wait.
	d.Post(func(time.Time) { d.machine.Retire() })
}

// BeginDrain is [domain.Machine.Drain].
func (d *Domain) BeginDrain() error { return d.do(d.machine.Drain) }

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
	d.cutOff(why, func(l *domain.Link) bool { return l.Partner() == id })
}

// CutOffUpward is CutOff for the higher provider, which need not be a partner.
func (d *Domain) CutOffUpward(why string) { d.cutOff(why, (*domain.Link).Upward) }

func (d *Domain) cutOff(why string, gone func(*domain.Link) bool) {
	cause := fmt.Errorf("%w: %s", domain.ErrSilent, why)
	d.Post(func(time.Time) {
		for _, c := range d.connections {
			switch {
			case !gone(c.link) || c.link.Ended():
			case c.tcSet != nil:
				d.later(func() { c.abort(cause) })
			default:
				d.machine.Disconnect(c.link, mcspdu.ReasonProviderInitiated, cause)
				d.later(c.island.Abort)
			}
		}
	})
}
