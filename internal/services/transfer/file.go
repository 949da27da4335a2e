package transfer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// An unsendableError is an error of one file, after which the transfer goes on.
type unsendableError struct{ error }

func (f unsendableError) Unwrap() error { return f.error }

func unsendable(err error) error {
	if err == nil {
		return nil
	}
	return unsendableError{err}
}

// A fileSending is one pass over one file. It only moves forward: what a newcomer lacks of
// the part that has gone by is left to the next pass.
//
// A file whose digest is unknown is read whole, wanted or not, and summed on the way.
type fileSending struct {
	*senderConn
	entry    *entry
	start    int64 // of the file, among the transfer's offsets
	batchEnd int64
	source   *source // nil until something is read
	running  runningSum
}

func (t *senderConn) sendFile(ctx context.Context, e *entry, start, batchEnd int64) error {
	f := &fileSending{senderConn: t, entry: e, start: start, batchEnd: batchEnd}
	err := f.run(ctx)
	if f.source != nil {
		f.source.close()
	}
	if fault, ok := errors.AsType[unsendableError](err); ok {
		return t.withdraw(ctx, e, start, fault.error)
	}
	return err
}

func (t *senderConn) withdraw(ctx context.Context, e *entry, offset int64, why error) error {
	reason := withoutPath(why).Error()
	t.Observer.tell(Event{Kind: Failed, Path: e.path, Detail: reason})
	return t.send(ctx, &withdrawal{offset, reason})
}

func (f *fileSending) run(ctx context.Context) error {
	block := blocks.Get().(*[blockSize]byte)
	defer blocks.Put(block)
	for at := int64(0); at < f.entry.size; {
		part, wanted, err := f.nextPart(ctx, at)
		if err != nil || part.size() == 0 {
			return err
		}
		x, err := f.read(part, block[:])
		if err != nil {
			return unsendableError{err}
		}
		if wanted {
			err = f.sendExtent(ctx, f.start, x)
		} else {
			f.passOver(x.Size)
		}
		if err == nil && f.entry.unsummed() {
			err = f.sum(ctx, x)
		}
		if err != nil {
			return err
		}
		at = x.End()
	}
	return nil
}

// nextPart returns what to read next, once the stream may go on. It is empty if nothing is.
func (f *fileSending) nextPart(ctx context.Context, at int64) (part span, wanted bool, err error) {
	r := f.roster
	rest := span{f.start + at, f.start + f.entry.size}
	var next span
	var anyone bool
	err = f.await(ctx, func(now time.Time) bool {
		next, wanted = r.wanted().first(rest)
		anyone = r.count((*peer).active) > 0
		f.estimate(now, span{rest.start, f.batchEnd})
		f.compact = r.wantersHave(featureExtents)
		return !r.pausing(now) && !r.full()
	})
	part = span{at, nextMilestone(at, f.entry.size)}
	// Whoever makes a hard link takes the digest from the file's first name.
	needsSum := f.entry.unsummed() && anyone && !f.entry.isFurtherName()
	switch {
	case !wanted && !needsSum:
		return span{}, false, err
	case !wanted:
		return part, false, err
	case !f.entry.unsummed():
		return span{next.start - f.start, next.end - f.start}, true, err
	case next.start > rest.start:
		return span{at, min(part.end, next.start-f.start)}, false, err
	}
	return span{at, min(part.end, next.end-f.start)}, true, err
}

func (f *fileSending) read(part span, buffer []byte) (x disk.Extent, err error) {
	if f.source == nil {
		f.source, err = f.sources.open(f.entry)
		if err != nil {
			return x, err
		}
	}
	return f.source.read(part, buffer)
}

// sum adds x to the file's digest, and tells the digest at each milestone.
func (f *fileSending) sum(ctx context.Context, x disk.Extent) error {
	f.running.add(x)
	if x.End() != nextMilestone(x.Offset, f.entry.size) {
		return nil
	}
	m := &milestone{offset: f.start, length: x.End(), sum: f.running.sum()}
	if m.length == f.entry.size {
		if err := f.vouch(ctx, m.sum); err != nil {
			return err
		}
		f.entry.sum = m.sum
	}
	return f.send(ctx, m)
}

// vouch makes sure that what was read is one content. A digest that is computed on the way
// would match a mixture of two as well.
func (f *fileSending) vouch(ctx context.Context, sum digest) error {
	if !endsAt(f.source.file, f.source.base+f.entry.size) {
		return unsendableError{errFalseLength}
	}
	if !f.source.mayHaveChanged() {
		return nil
	}
	again, err := f.sumAhead(ctx, f.entry)
	if err == nil && again != sum {
		return unsendableError{errChanged}
	}
	return err
}

// sumAhead reads a file for its digest alone, and looks after the receivers meanwhile.
func (t *senderConn) sumAhead(ctx context.Context, e *entry) (digest, error) {
	src, err := t.sources.open(e)
	if err != nil {
		return digest{}, unsendableError{err}
	}
	defer src.close()
	var running runningSum
	var awaitErr error
	err = readSpan(ctx, src.Reader, span{0, e.size}, func(x disk.Extent) error {
		running.add(x)
		t.progress.summed(x.Size)
		awaitErr = t.await(ctx, func(time.Time) bool { return true })
		return awaitErr
	})
	if awaitErr != nil || ctx.Err() != nil {
		return digest{}, cmp.Or(awaitErr, context.Cause(ctx))
	}
	return running.sum(), unsendable(err)
}
