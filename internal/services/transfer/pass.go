package transfer

import (
	"context"
	"fmt"
	"time"
)

// gatherTime is how long a first call is left to reach all who wait, so that the
// transfer does not begin with only the quickest.
const gatherTime = 250 * time.Millisecond

// serve makes passes over the manifest until every receiver is finished or given up.
func (t *senderConn) serve(ctx context.Context) error {
	status, err := t.user.Domain().Status(ctx)
	if err != nil {
		return lost(err)
	}
	t.chunkSize = min(status.Parameters.MaxPDUSize-pduOverhead, blockSize)
	if t.Rate > 0 {
		t.chunkSize = int(min(int64(t.chunkSize), max(t.Rate/10, 1)))
	}
	if err := t.gather(ctx); err != nil {
		return err
	}
	r := t.roster
	for {
		// A further pass waits for those who may return, so that it serves them all at once.
		var active bool
		t.question = nil
		err := t.await(ctx, func(now time.Time) bool {
			active = r.count((*peer).active) > 0
			return !r.awaited(now)
		})
		if err == nil && active {
			err = t.pass(ctx)
		}
		if err != nil || !active {
			return err
		}
	}
}

func (t *senderConn) gather(ctx context.Context) error {
	r := t.roster
	start := time.Now()
	enough := max(t.Receivers, 1)
	var begun bool
	r.update(func() {
		r.reset(start)
		begun = r.begun
	})
	if begun {
		return nil
	}
	t.Observer.notice("", fmt.Sprintf("waiting for receivers on channel %d: %d needed", t.Channel, enough))
	return t.await(ctx, func(now time.Time) bool {
		if now.Sub(start) >= gatherTime && r.count((*peer).present) >= enough {
			r.begin()
		}
		return r.begun
	})
}

func (t *senderConn) pass(ctx context.Context) error {
	r := t.roster
	t.progress = Event{Kind: Progress, Pass: t.progress.Pass + 1, Total: t.manifest.bytes}
	for i, b := range t.manifest.batches {
		r.mu.Lock()
		needed := r.needed(i)
		r.mu.Unlock()
		if needed {
			if err := t.sendBatch(ctx, i); err != nil {
				return err
			}
		}
		if t.Stream == nil {
			t.progress.Total = t.progress.Bytes + t.manifest.bytes - b.offsets.end
		}
	}
	p := new(poll)
	return t.ask(ctx, p, &p.round)
}

// ask begins a round with a question, and waits for every present receiver's answer.
func (t *senderConn) ask(ctx context.Context, question message, number *round) error {
	r := t.roster
	r.update(func() { *number = r.nextRound() })
	t.question = question
	if err := t.send(ctx, question); err != nil {
		return err
	}
	return t.await(ctx, func(time.Time) bool { return r.allAnswered() })
}

func (t *senderConn) sendBatch(ctx context.Context, batch int) error {
	o, err := t.manifest.offer(batch)
	if err != nil {
		return err
	}
	if err := t.ask(ctx, o, &o.round); err != nil {
		return err
	}
	offset := o.base
	last := t.manifest.batches[batch].offsets.end
	for i := range o.entries {
		e := &o.entries[i]
		switch {
		case e.kind == kindStream:
			err = t.sendStream(ctx, e)
		case e.size > 0:
			err = t.sendFile(ctx, e, offset, last)
		}
		if err != nil {
			return err
		}
		offset += e.size
	}
	return nil
}
