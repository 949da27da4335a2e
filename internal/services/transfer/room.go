package transfer

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"syscall"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// A room is the free space, in octets, that no file has reserved yet.
type room int64

func (t *tree) room() room {
	if t.IgnoreSpace {
		return math.MaxInt64
	}
	return room(disk.Free(t.state.dir))
}

// reserve counts on the sender's holes to stay holes. Runs of zeros will be holes too, but
// no one knows of them yet.
func (r *room) reserve(p *partial) error {
	need := max(p.size-p.holes-p.have.size(), 0)
	if need > int64(*r) {
		return noRoom("the file", need, int64(*r))
	}
	*r -= room(need)
	return nil
}

func noRoom(what string, need, free int64) error {
	return fmt.Errorf("%w: %s needs %s, and %s are free; recv --ignore-space tries all the same", syscall.ENOSPC, what, text.Bytes(need), text.Bytes(free))
}

// checkWhole fails if a transfer cannot fit, even if all that the directory holds is part of
// it. Otherwise that would show only batch by batch, on a disk that is already full.
func (t *tree) checkWhole(ctx context.Context, need int64) error {
	free := int64(t.room())
	short := need - free
	// What cannot be listed is taken for nothing.
	_ = fs.WalkDir(t.root.FS(), ".", func(_ string, d fs.DirEntry, err error) error {
		if short <= 0 || ctx.Err() != nil {
			return fs.SkipAll
		}
		if err == nil && d.Type().IsRegular() {
			if info, err := d.Info(); err == nil {
				short -= info.Size()
			}
		}
		return nil
	})
	if short > 0 && ctx.Err() == nil {
		return noRoom("the transfer", free+short, free)
	}
	return nil
}
