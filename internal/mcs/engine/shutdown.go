package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/memory/logqueue"
)

// A domain that closes waits this many stall timeouts for input that is still on its way.
const lastInputTimeouts = 3

// Close ends every domain in order, and returns when no goroutine of the
// provider is left. It reports each connection that may have lost data. If ctx
// ends first, the remaining connections are cut. A later call only waits.
func (p *Provider) Close(ctx context.Context) error {
	first := false
	p.closeOnce.Do(func() { first = true })
	if !first {
		select {
		case <-p.closed:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	defer close(p.closed)
	p.Retire(ctx)
	p.mu.Lock()
	p.refuse()
	p.mu.Unlock()
	err := concurrently(p.Domains(), func(d *Domain) error { return d.close(ctx) })
	p.tasks.Wait()
	logqueue.Flush(p.cfg.Logger)
	return err
}

// Retire is [Domain.Retire] for every domain.
func (p *Provider) Retire(ctx context.Context) {
	var all sync.WaitGroup
	for _, d := range p.Domains() {
		all.Go(func() { d.Retire(ctx) })
	}
	all.Wait()
}

func concurrently[T any](items []T, f func(T) error) error {
	errs := make([]error, len(items))
	var wg sync.WaitGroup
	for i, item := range items {
		wg.Go(func() { errs[i] = f(item) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// close works from the leaves up, so that what users have sent still has a way
// to its receivers.
func (d *Domain) close(ctx context.Context) error {
	d.Post(func(time.Time) {
		d.closing = true
		for _, a := range slices.Clone(d.attachments) {
			a.stopSending()
		}
	})
	// Input is still on its way if the machine holds it back, or if its sender has
	// left with more to be read.
	quiet, cancel := context.WithTimeout(ctx, lastInputTimeouts*d.StallTimeout())
	_ = d.until(quiet, func() bool {
		return !d.machine.Postponing() && !slices.ContainsFunc(d.connections, (*Connection).draining)
	})
	cancel()

	downErr := d.closeConnections(ctx, false)
	d.Post(func(time.Time) {
		for _, a := range slices.Clone(d.attachments) {
			a.detach(mcspdu.ReasonDomainDisconnected, ErrClosed)
		}
	})
	upErr := d.closeConnections(ctx, true)
	var relayErr error
	if d.cfg.Passthrough != nil {
		relayErr = d.until(ctx, func() bool { return len(d.relays) == 0 })
	}
	close(d.stopping)
	<-d.done
	return errors.Join(downErr, upErr, relayErr)
}

func (c *Connection) draining() bool {
	return c.tcSet != nil && c.tcSet.draining.Load() && !c.tcSet.closing.Load()
}

func (d *Domain) closeConnections(ctx context.Context, upward bool) error {
	var all []*Connection
	ending := map[*Connection]bool{}
	_ = d.Do(context.Background(), func(time.Time) {
		for _, c := range d.connections {
			if c.link.Upward() == upward {
				all = append(all, c)
				ending[c] = c.link.Ended()
			}
		}
	})
	return concurrently(all, func(c *Connection) error {
		// A peer that left by itself, or was put out, is no failure of this close.
		if err := c.close(ctx, mcspdu.ReasonUserRequested); err != nil && !ending[c] && !peerLeft(err) {
			return fmt.Errorf("domain %q: connection to %s: %w", d.Name(), c.peer, err)
		}
		return nil
	})
}

// abandon cuts whatever an orderly close has left.
func (d *Domain) abandon() {
	for _, a := range slices.Clone(d.attachments) {
		a.detach(mcspdu.ReasonDomainDisconnected, ErrClosed)
	}
	for _, c := range slices.Clone(d.connections) {
		c.abort(errCutShort)
	}
	for _, r := range d.relays {
		r.hangUp()
	}
}
