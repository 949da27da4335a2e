package engine

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// awaitMerge waits until the merge that c began is over (13.5), and returns the cause
// if c ends first. If ctx ends first the merge goes on, since to cut an upward
// connection would detach every user here.
func (c *Connection) awaitMerge(ctx context.Context) error {
	d := c.domain
	failure := make(chan error, 1)
	err := d.until(ctx, func() bool {
		if c.merged() {
			return true
		}
		if c.link.Ended() {
			failure <- fmt.Errorf("the connection ended during the merge: %w", cmp.Or(c.cause, ErrClosed))
		}
		return c.link.Ended()
	})
	select {
	case cause := <-failure:
		return cause
	default:
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// offerTime is how long a lower provider is waited for if it says nothing at all.
const offerTime = time.Second

// awaitMergeBelow is awaitMerge for the higher provider. No PDU tells it that a merge is
// over. It goes by the lower one's first ErectDomainRequest, which a called provider of
// ours holds back until then. Others may never send one, so the wait has bounds.
func (c *Connection) awaitMergeBelow(ctx context.Context) error {
	d := c.domain
	brief, cancel := context.WithTimeout(ctx, offerTime)
	defer cancel()
	if err := c.awaitMerge(brief); err != nil {
		return err
	}
	underWay := false
	_ = d.Do(ctx, func(time.Time) { underWay = !c.merged() && c.link.HasUsers() }) // else there is no more waiting
	if !underWay {
		return nil
	}
	long, cancel := context.WithTimeout(ctx, d.provider.cfg.Limits.MergeTimeout)
	defer cancel()
	return c.awaitMerge(long)
}

// merged reports whether c's merge has come to its proper end.
func (c *Connection) merged() bool {
	if c.link.Upward() {
		return c.domain.merged == c.link
	}
	return c.link.Erected()
}

// superviseMerge gives up on a higher provider that does not confirm a merge, since
// all input from below waits for that (13.5). It returns when to look again, or the
// zero time.
func (d *Domain) superviseMerge(now time.Time) time.Time {
	if !d.machine.Merging() {
		d.merging = nil
		d.merged = d.machine.Upward()
		d.machine.WithholdShape(false)
		return time.Time{}
	}
	up := d.machine.Upward()
	timeout := d.provider.cfg.Limits.MergeTimeout
	if d.merging != up {
		d.merging = up
		d.mergeDue = now.Add(timeout)
	}
	if now.Before(d.mergeDue) {
		return d.mergeDue
	}
	d.machine.Disconnect(up, mcspdu.ReasonProviderInitiated, &domain.DisconnectError{
		Reason: mcspdu.ReasonProviderInitiated,
		Detail: fmt.Sprintf("the higher provider did not confirm the merge within %v", timeout),
	})
	return time.Time{}
}
