package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

var errStreamSpent = errors.New("part of the sender's standard input was missed, and it cannot be read again")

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
	var running runningSum
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		var wanted bool
		err := t.await(ctx, func(time.Time) bool {
			wanted = len(t.roster.wanted()) > 0
			t.compact = t.roster.wantersHave(featureExtents)
			return !t.roster.full()
		})
		if err != nil || !wanted {
			return err
		}
		if !t.streamSpent {
			t.streamSpent = true
			go readStream(ctx, t.sources.stream, readings)
		}
		select {
		case r := <-readings:
			x := disk.DataAt(running.length, r.data)
			running.add(x)
			t.streamed = running.length
			if err := t.sendExtent(ctx, 0, x); err != nil {
				return err
			}
			if errors.Is(r.err, io.EOF) {
				return t.send(ctx, &seal{running.length, running.sum()})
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
