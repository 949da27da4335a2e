package transfer

import (
	"context"
	"crypto/sha256"
	"hash"
	"os"
	"sync"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

const (
	// blockSize is the unit of reading, of writing and of checkpoints.
	blockSize = 256 << 10
	// milestoneStep spaces the milestones of a file, after one at the end of its first block.
	milestoneStep = 8 << 20
)

var blocks = sync.Pool{New: func() any { return new([blockSize]byte) }}

// nextMilestone returns the first length beyond the given one whose digest a sender tells.
func nextMilestone(length, size int64) int64 {
	if length < blockSize {
		return min(blockSize, size)
	}
	return min(length-length%milestoneStep+milestoneStep, size)
}

// A runningSum is the digest of the start of a file. Its zero value covers nothing.
type runningSum struct {
	hash   hash.Hash
	length int64
}

// add takes x if it is what comes next. Anything else has to be read back later.
func (r *runningSum) add(x disk.Extent) {
	if x.Offset != r.length {
		return
	}
	if r.hash == nil {
		r.hash = sha256.New()
	}
	_, _ = x.WriteTo(r.hash) // a hash takes everything
	r.length = x.End()
}

func (r *runningSum) sum() digest {
	if r.hash == nil {
		return sha256.Sum256(nil)
	}
	return digest(r.hash.Sum(nil))
}

// isNear reports whether the sum can be extended to a length with little reading.
func (r *runningSum) isNear(length int64) bool {
	return r.length <= length && length-r.length <= milestoneStep
}

// readTo extends the sum to a length, by reading f.
func (r *runningSum) readTo(ctx context.Context, f *os.File, length int64) error {
	return readSpan(ctx, disk.NewReader(f, 0), span{r.length, length}, func(x disk.Extent) error {
		r.add(x)
		return nil
	})
}

// readSpan hands each extent of a span to take, until that fails.
func readSpan(ctx context.Context, r *disk.Reader, s span, take func(disk.Extent) error) error {
	block := blocks.Get().(*[blockSize]byte)
	defer blocks.Put(block)
	for s.size() > 0 {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		x, err := r.Read(s.start, s.end, block[:])
		if err != nil {
			return err
		}
		if err := take(x); err != nil {
			return err
		}
		s.start = x.End()
	}
	return nil
}

// chain extends a digest of a sequence by one member.
func chain(previous digest, b []byte) digest {
	h := sha256.New()
	h.Write(previous[:])
	h.Write(b)
	return digest(h.Sum(nil))
}
