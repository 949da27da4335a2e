package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// ErrUndone ends a drain that Undrain has overtaken.
var ErrUndone = errors.New("the drain was undone")

// A drainRequest begins or ends a placer's draining.
type drainRequest struct {
	draining bool
	outcome  chan<- error // has room for it
}

// Drain hands the gateways below this one, and the top's role, to others in every domain,
// and waits until that is done. Whatever it returns, the gateway goes on draining until
// [Cluster.Undrain].
func (c *Cluster) Drain(ctx context.Context) error { return c.setDraining(ctx, true) }

// Undrain lets the gateway have children, and be the top, again.
func (c *Cluster) Undrain(ctx context.Context) error { return c.setDraining(ctx, false) }

// Draining reports whether Drain has been called since Undrain.
func (c *Cluster) Draining() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.draining
}

func (c *Cluster) setDraining(ctx context.Context, draining bool) error {
	c.mu.Lock()
	c.draining = draining
	placers := maps.Clone(c.placers)
	started := c.started
	c.mu.Unlock()
	if !started {
		return nil // No one can be below it.
	}
	errs := make([]error, len(placers))
	var all sync.WaitGroup
	for i, name := range slices.Sorted(maps.Keys(placers)) {
		all.Go(func() {
			if err := placers[name].setDraining(ctx, draining); err != nil {
				errs[i] = fmt.Errorf("domain %s: %w", name, err)
			}
		})
	}
	all.Wait()
	return errors.Join(errs...)
}

func (p *placer) setDraining(ctx context.Context, draining bool) error {
	outcome := make(chan error, 1)
	requests := p.drainRequests
	for {
		select {
		case requests <- drainRequest{draining, outcome}:
			requests = nil
		case err := <-outcome:
			return err
		case <-p.c.ctx.Done():
			return errors.New("this gateway has left the cluster")
		case <-ctx.Done():
			return fmt.Errorf("the tree did not come to rest in time: %w", ctx.Err())
		}
	}
}

func (p *placer) takeDrainRequest(r drainRequest) {
	if !r.draining {
		p.finishDrains(ErrUndone)
	}
	p.draining = r.draining
	p.drains = append(p.drains, r.outcome)
}

func (p *placer) finishDrains(err error) {
	for _, outcome := range p.drains {
		outcome <- err
	}
	p.drains = nil
}

// reshape makes the move that is due, and answers those who wait for a drain.
func (p *placer) reshape(v view) {
	m := p.machine
	now := time.Now()
	next := m.plan(now, v)
	var err error
	switch {
	case len(p.drains) == 0:
	case !p.draining || m.drained(v):
		p.finishDrains(nil)
	case m.mayMoveAt(now):
		next, err = m.planDrain(v)
	}
	if next.kind != stay {
		err = p.make(next)
		if !errors.Is(err, engine.ErrBusy) {
			m.moved(now, next)
		}
	}
	switch {
	case errors.Is(err, errStranger):
		p.finishDrains(fmt.Errorf("%w: %s", err, m.fragility(v, p.c.nameOf)))
	case err != nil && !errors.Is(err, engine.ErrBusy):
		p.finishDrains(err)
	}
}

func (p *placer) make(next move) (err error) {
	partners := p.provider.partners()
	child := p.c.nameOf(gatewayOf(next.child))
	var what string
	switch next.kind {
	case handOver:
		what = "handing over all who are below"
		err = partners.BeginDrain()
	case abdicate:
		what = "making " + child + " the top"
		err = partners.Abdicate(next.child.ID)
	case transfer:
		what = "moving " + child + " below " + p.c.nameOf(gatewayOf(next.to))
		if next.to.ID == next.child.Parent {
			what = "having " + child + " call again, for another island"
		}
		err = partners.Move(next.child.ID, next.to.ID)
	case stay:
	}
	if err == nil {
		p.log.Info("planned move", "move", what)
	}
	return err
}
