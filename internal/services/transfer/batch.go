package transfer

import (
	"context"
	"errors"
	"sort"
)

// A verdict is what became of an entry at this receiver.
type verdict uint8

const (
	pending verdict = iota
	received
	present
	failed
)

// An item is an entry of the batch on offer.
type item struct {
	partial
	start   int64    // of its data, among the transfer's offsets
	record  *verdict // the session's, which outlives the batch
	closed  bool     // takes no more data in this round
	verdict verdict  // as disk work found, for the session to record
	err     error    // why it failed, or why it starts again
}

func (it *item) fail(err error) {
	it.verdict = failed
	it.err = err
}

type batch struct {
	number int
	round  round
	items  []*item
	open   int // pending items, other than directories
}

func newBatch(o *offer, verdicts []verdict, s *stateDir) *batch {
	b := &batch{number: o.batch, round: o.round}
	offset := o.base
	for i := range o.entries {
		e := &o.entries[i]
		it := &item{partial: partial{entry: e, state: s}, start: offset, record: &verdicts[i], closed: verdicts[i] != pending}
		if !it.closed && e.kind != kindDirectory {
			b.open++
		}
		b.items = append(b.items, it)
		offset += e.extent()
	}
	return b
}

// at returns the item that takes data at an offset, if any does.
func (b *batch) at(offset int64) *item {
	if b == nil {
		return nil
	}
	// Items without data share their start with the next, so the last one is meant.
	i := sort.Search(len(b.items), func(i int) bool { return b.items[i].start > offset }) - 1
	if i < 0 || b.items[i].closed || offset >= b.items[i].start+b.items[i].extent() {
		return nil
	}
	return b.items[i]
}

// lacks returns what is missing. If that takes too many spans, the last one also
// covers some data that is here.
func (b *batch) lacks() (lacks spans) {
	for _, it := range b.items {
		if it.closed {
			continue
		}
		for _, gap := range it.have.gaps(span{0, it.extent()}) {
			s := span{it.start + gap.start, it.start + gap.end}
			if len(lacks) == maxSpans {
				s.start = lacks[maxSpans-1].end
			}
			lacks = lacks.add(s)
		}
	}
	return lacks
}

// examine finds out what is on disk already, and makes the links.
func (b *batch) examine(ctx context.Context, t *tree) {
	seen := make(map[string]bool, len(b.items))
	for _, it := range b.items {
		twice := seen[it.path]
		seen[it.path] = true
		if it.closed || ctx.Err() != nil {
			continue
		}
		if err := CheckName(it.path); err != nil {
			it.fail(err)
		} else if twice {
			it.fail(errors.New("offered twice"))
		} else if it.kind != kindDirectory {
			it.examine(ctx, t)
		}
	}
}

func (it *item) examine(ctx context.Context, t *tree) {
	same, err := t.holds(ctx, it.entry)
	switch {
	case err != nil:
		it.fail(err)
	case same:
		it.verdict = present
		it.state.discard(it.path)
	case it.kind != kindLink:
		it.err = it.resume(ctx)
	default:
		it.verdict = received
		if err := t.link(it.state, it.entry); err != nil {
			it.fail(err)
			it.state.discard(it.path)
		}
	}
}

// commit checks whole files, puts them on disk together, and then names them.
func commit(ctx context.Context, t *tree, items []*item) {
	few := len(items) <= fewSyncs
	for _, it := range items {
		it.err = it.finish(ctx, few)
	}
	var syncErr error
	if !few {
		syncErr = items[0].state.syncAll()
	}
	for _, it := range items {
		if it.err != nil && ctx.Err() != nil {
			continue // interrupted, and left to be resumed
		}
		if it.err == nil {
			it.err = syncErr
		}
		if it.err == nil {
			it.err = t.place(it.state, it.entry)
		}
		it.judge(ctx, t)
		if it.verdict != received || it.checkpointed() {
			it.state.discard(it.path)
		}
	}
}

func (it *item) judge(ctx context.Context, t *tree) {
	switch {
	case it.err == nil:
		it.verdict = received
	case errors.Is(it.err, errMismatch) && it.resumed:
		it.err = uselessError("what was resumed does not have the SHA-256 that was offered")
	case errors.Is(it.err, errExists):
		it.verdict = failed
		if same, _ := t.holds(ctx, it.entry); same { // if this fails, errExists is still reported
			it.verdict = present
			it.err = nil
		}
	default:
		it.verdict = failed
	}
}
