package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// gatherTime returns how long a first call is left to reach all who wait, so that the
// transfer does not begin with only the quickest. A sender that has been told their number
// need not wait for more, unless they could not catch up.
func (t *senderConn) gatherTime() time.Duration {
	if t.roster.expected > 1 && t.sources.stream == nil {
		return 0
	}
	return 250 * time.Millisecond
}

// serve makes passes over the manifest until every receiver is finished or given up.
func (t *senderConn) serve(ctx context.Context) error {
	status, err := t.user.Domain().Status(ctx)
	if err != nil {
		return lost(err)
	}
	t.chunkSize = min(status.Parameters.MaxPDUSize-pduOverhead, blockSize)
	t.packSize = blockSize
	if t.Rate > 0 {
		t.packSize = int(min(blockSize, max(t.Rate/10, 1)))
		t.chunkSize = min(t.chunkSize, t.packSize)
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
			if r.count((*peer).active) == 0 {
				r.recallAll(now)
			}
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
	var begun bool
	r.update(func() {
		r.reset(start)
		begun = r.begun
	})
	if begun {
		return nil
	}
	t.Observer.notice("", fmt.Sprintf("waiting for receivers on channel %d: %d needed", t.Channel, r.expected))
	return t.await(ctx, func(now time.Time) bool {
		there := r.count((*peer).present)
		timeIsUp := t.StartAfter > 0 && there > 0 && now.Sub(r.firstCame) >= t.StartAfter
		if now.Sub(start) < t.gatherTime() || (there < r.expected && !timeIsUp) {
			return false
		}
		if there < r.expected {
			t.Observer.notice("", fmt.Sprintf("beginning with %d of %d receivers, %v after the first came", there, r.expected, t.StartAfter))
		}
		r.begin()
		return true
	})
}

func (t *senderConn) pass(ctx context.Context) error {
	r := t.roster
	t.progress = progress{pass: t.progress.pass + 1, total: t.manifest.bytes, summedOnly: t.progress.summedOnly}
	for i, b := range t.manifest.batches {
		r.mu.Lock()
		needed := r.needed(i)
		r.mu.Unlock()
		if needed {
			if err := t.sendBatch(ctx, i); err != nil {
				return err
			}
		}
		if t.sources.stream == nil {
			t.progress.total = t.progress.bytes + t.manifest.bytes - b.offsets.end
		}
	}
	p := new(poll)
	return t.ask(ctx, p, &p.round, 0)
}

// ask begins a round with a question, and waits for every present receiver's answer.
// Receivers that lack the features that the question needs sit the round out.
func (t *senderConn) ask(ctx context.Context, question message, number *round, needs features) error {
	r := t.roster
	r.update(func() {
		*number = r.nextRound()
		r.needs = needs
		r.asked = time.Now()
	})
	t.progress.summedInARow = 0
	t.question = question
	if err := t.send(ctx, question); err != nil {
		return err
	}
	return t.await(ctx, func(time.Time) bool { return r.allAnswered() })
}

// unreadable stands for the digest of a file that could not be read. Whoever wants the file
// then learns why, or finds that it does not match.
var unreadable = digest{0xff}

func (t *senderConn) sendBatch(ctx context.Context, batch int) error {
	o, err := t.manifest.offer(batch)
	if err != nil {
		return err
	}
	if !o.lacksSums() {
		return t.sendOffer(ctx, o)
	}
	t.roster.mu.Lock()
	o.early = t.roster.activeHave(featureEarly)
	t.roster.mu.Unlock()
	if !o.early {
		err = t.sumAll(ctx, o)
	}
	if err == nil {
		err = t.sendOffer(ctx, o)
	}
	return errors.Join(err, t.manifest.keepSums(o))
}

func (o *offer) lacksSums() bool {
	return slices.ContainsFunc(o.entries, func(e entry) bool { return e.unsummed() })
}

// sumAll completes an offer, for receivers that need the digests before the data.
func (t *senderConn) sumAll(ctx context.Context, o *offer) error {
	t.question = nil
	for i := range o.entries {
		e := &o.entries[i]
		if !e.unsummed() {
			continue
		}
		sum, err := t.sumAhead(ctx, e)
		if _, ok := errors.AsType[unsendableError](err); ok {
			sum = unreadable
		} else if err != nil {
			return err
		}
		e.sum = sum
	}
	return nil
}

func (t *senderConn) sendOffer(ctx context.Context, o *offer) error {
	var needs features
	if o.early {
		needs = featureEarly
	}
	err := t.ask(ctx, o, &o.round, needs)
	offset := o.base
	batchEnd := t.manifest.batches[o.batch].offsets.end
	for i := 0; i < len(o.entries) && err == nil; i++ {
		e := &o.entries[i]
		if e.kind == kindStream {
			err = t.sendStream(ctx, e)
		} else {
			err = t.sendFile(ctx, e, offset, batchEnd)
		}
		offset += e.size
	}
	return err
}
