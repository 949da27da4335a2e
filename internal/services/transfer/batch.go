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
	skipped
	failed
)

// An item is an entry of the batch on offer.
type item struct {
	*entry
	offered string   // its path in the offer; the destination may give it another
	start   int64    // of its data, among the transfer's offsets
	sink    sink     // nil unless it is a file whose verdict is pending
	inOrder bool     // its sink can take nothing beyond a gap
	record  *verdict // the session's, which outlives the batch
	closed  bool     // takes no more data in this round
	verdict verdict  // as disk work found, for the session to record
	err     error    // why it failed, was skipped, or starts again
}

func (it *item) fail(err error) {
	it.verdict = failed
	it.err = err
}

// conclude gives the item the verdict, unless there is an error.
func (it *item) conclude(v verdict, err error) {
	it.verdict = v
	if err != nil {
		it.fail(err)
	}
}

// comesLast reports whether the item waits for all before it: a directory for what it
// holds, and a hard link for its file.
func (it *item) comesLast() bool { return it.kind == kindDirectory || it.isFurtherName() }

func (it *item) takesData() bool { return !it.closed && it.sink != nil }

// whole reports whether the file has all its content, and a digest to check that by.
func (it *item) whole() bool {
	return it.kind == kindFile && it.sum.known() && it.sink.held().covers(span{0, it.size})
}

// judgePartial takes the outcome of checking a [partial].
func (it *item) judgePartial(ctx context.Context, err error) {
	switch {
	case err != nil && ctx.Err() != nil:
		// It was interrupted, and is left to be resumed.
	case errors.Is(err, errMismatch) && it.sink.(*partial).resumed:
		it.err = uselessError("what was resumed does not have the SHA-256 that was offered")
	default:
		it.conclude(received, err)
	}
}

type batch struct {
	number int
	round  round
	items  []*item
	open   int // pending items, other than those that come last
}

func newBatch(o *offer, verdicts []verdict) *batch {
	b := &batch{number: o.batch, round: o.round}
	offset := o.base
	for i := range o.entries {
		e := &o.entries[i]
		it := &item{entry: e, offered: e.path, start: offset, record: &verdicts[i], closed: verdicts[i] != pending}
		if !it.closed && !it.comesLast() {
			b.open++
		}
		b.items = append(b.items, it)
		offset += e.length()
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
	if i < 0 || !b.items[i].takesData() || offset >= b.items[i].start+b.items[i].length() {
		return nil
	}
	return b.items[i]
}

// lacks returns what is missing. If that takes too many spans, the last one also
// covers some data that is here.
func (b *batch) lacks() (lacks spans) {
	for _, it := range b.items {
		if !it.takesData() {
			continue
		}
		for _, gap := range it.sink.held().gaps(span{0, it.length()}) {
			s := span{it.start + gap.start, it.start + gap.end}
			if len(lacks) == maxSpans {
				s.start = lacks[maxSpans-1].end
			}
			lacks = lacks.add(s)
		}
	}
	return lacks
}

// admit fails the pending items whose names will not do, and returns the others.
func (b *batch) admit() (admitted []*item) {
	seen := make(map[string]bool, len(b.items))
	for _, it := range b.items {
		twice := seen[it.path]
		seen[it.path] = true
		if it.closed {
			continue
		}
		if err := CheckName(it.path); err != nil {
			it.fail(err)
		} else if twice {
			it.fail(errors.New("offered twice"))
		} else {
			admitted = append(admitted, it)
		}
	}
	return admitted
}
