package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

// rateSlack is how much unused time the rate cap lets a sender make up for.
const rateSlack = 20 * time.Millisecond

var errStreamSpent = errors.New("part of the sender's standard input was missed, and it cannot be read again")

// sendFile sends what is wanted of the file that lies at offset, in a batch that
// ends at last. It only moves forward: what a newcomer lacks of the part that has
// gone by is left to the next pass.
func (t *senderConn) sendFile(ctx context.Context, e *entry, offset, last int64) error {
	block := blocks.Get().(*[blockSize]byte)
	defer blocks.Put(block)
	var f *os.File
	for rest := (span{offset, offset + e.size}); rest.size() > 0; {
		next, ok, err := t.nextWanted(ctx, rest, last)
		if err != nil || !ok {
			return err
		}
		if f == nil {
			f, err = openSource(t.sources.locate(e.path))
			if err != nil {
				return t.withdraw(ctx, e, offset, err)
			}
			defer f.Close()
		}
		b := block[:min(next.size(), int64(blockSize/t.chunkSize*t.chunkSize))]
		_, err = f.ReadAt(b, next.start-offset)
		if changed := checkUnchanged(f, e); changed != nil {
			err = changed
		}
		if err != nil {
			return t.withdraw(ctx, e, offset, err)
		}
		if err := t.sendData(ctx, next.start, b); err != nil {
			return err
		}
		rest.start = next.start + int64(len(b))
	}
	return nil
}

// nextWanted returns the first part of rest that a receiver lacks, once the stream may go on.
func (t *senderConn) nextWanted(ctx context.Context, rest span, last int64) (next span, ok bool, err error) {
	r := t.roster
	err = t.await(ctx, func(now time.Time) bool {
		wanted := r.wanted()
		next, ok = wanted.first(rest)
		if now.Sub(t.estimated) >= tick {
			t.estimated = now
			unwanted := wanted.gaps(span{rest.start, last}).size()
			t.progress.Total = t.progress.Bytes + t.manifest.bytes - rest.start - unwanted
		}
		return !r.pausing(now)
	})
	return next, ok, err
}

func (t *senderConn) withdraw(ctx context.Context, e *entry, offset int64, why error) error {
	reason := withoutPath(why).Error()
	t.Observer.tell(Event{Kind: Failed, Path: e.path, Detail: reason})
	return t.send(ctx, &withdrawal{offset, reason})
}

func (t *senderConn) sendData(ctx context.Context, offset int64, b []byte) error {
	for data := range slices.Chunk(b, t.chunkSize) {
		if t.Rate > 0 {
			if earliest := time.Now().Add(-rateSlack); t.due.Before(earliest) {
				t.due = earliest
			}
			t.due = t.due.Add(time.Duration(len(data)) * time.Second / time.Duration(t.Rate))
			if err := t.await(ctx, func(now time.Time) bool { return !now.Before(t.due) }); err != nil {
				return err
			}
		}
		if err := t.send(ctx, &chunk{offset, data}); err != nil {
			return err
		}
		n := int64(len(data))
		offset += n
		t.sent += n
		t.progress.Bytes += n
	}
	return nil
}

// A reading is the outcome of one Read of a stream.
type reading struct {
	data []byte
	err  error
}

// readStream reads into two blocks in turn. out has no buffer, so a block is
// free again once its successor has been taken.
func readStream(ctx context.Context, r io.Reader, out chan<- reading) {
	var both [2][blockSize]byte
	for i := 0; ; i++ {
		block := both[i%2][:]
		n, err := r.Read(block)
		select {
		case out <- reading{block[:n], err}:
		case <-ctx.Done():
			return
		}
		if err != nil {
			return
		}
	}
}

func (t *senderConn) sendStream(ctx context.Context, e *entry) error {
	if t.streamSpent {
		return t.withdraw(ctx, e, 0, errStreamSpent)
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	readings := make(chan reading)
	h := sha256.New()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		var wanted bool
		err := t.await(ctx, func(time.Time) bool {
			wanted = len(t.roster.wanted()) > 0
			return true
		})
		if err != nil || !wanted {
			return err
		}
		if !t.streamSpent {
			t.streamSpent = true
			go readStream(ctx, t.Stream, readings)
		}
		select {
		case r := <-readings:
			h.Write(r.data)
			if err := t.sendData(ctx, t.sent, r.data); err != nil {
				return err
			}
			if errors.Is(r.err, io.EOF) {
				return t.send(ctx, &seal{t.sent, sumOf(h)})
			}
			if r.err != nil {
				return t.withdraw(ctx, e, 0, fmt.Errorf("the sender cannot read its standard input: %w", withoutPath(r.err)))
			}
		case <-ticker.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
