package transfer

import (
	"context"
	"crypto/sha256"
	"hash"
	"io"
	"sync"
)

// blockSize is the unit of reading, of writing and of checkpoints.
const blockSize = 256 << 10

var blocks = sync.Pool{New: func() any { return new([blockSize]byte) }}

// hashSpan adds a span of f to h. If step is not nil, it is told the size of each block.
func hashSpan(ctx context.Context, h hash.Hash, f io.ReaderAt, s span, step func(int64)) error {
	block := blocks.Get().(*[blockSize]byte)
	defer blocks.Put(block)
	for s.size() > 0 {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		b := block[:min(blockSize, s.size())]
		if _, err := f.ReadAt(b, s.start); err != nil {
			return err
		}
		h.Write(b)
		s.start += int64(len(b))
		if step != nil {
			step(int64(len(b)))
		}
	}
	return nil
}

func sumOf(h hash.Hash) digest { return digest(h.Sum(nil)) }

// chain extends a digest of a sequence by one member.
func chain(previous digest, b []byte) digest {
	h := sha256.New()
	h.Write(previous[:])
	h.Write(b)
	return sumOf(h)
}
