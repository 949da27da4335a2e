package transfer

import (
	"context"
	"os"
	"syscall"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// An existing is a sink for a file that may be there already, but was offered without its
// digest. It wants nothing while the sender's milestones match that file.
type existing struct {
	*entry
	tree    *tree
	running runningSum
}

func (x *existing) held() spans { return spans{{0, x.size}} }

// differs takes a file that cannot be read for a different one.
func (x *existing) differs(length int64, sum digest) (bool, error) {
	if !x.running.isNear(length) {
		return false, nil
	}
	f, err := x.tree.root.OpenFile(x.path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err == nil {
		err = x.running.readTo(context.Background(), f, length)
		_ = f.Close() // it was only read
	}
	if err != nil && !x.tree.Force {
		return false, err
	}
	return err != nil || x.running.sum() != sum, nil
}

func (x *existing) restart() (sink, error) {
	if !x.tree.Force {
		return nil, errExists
	}
	p := &partial{entry: x.entry, state: x.tree.state}
	room := x.tree.room()
	return p, room.reserve(p)
}

func (x *existing) put(disk.Extent) error { return nil }
func (x *existing) flush() error          { return nil }
func (x *existing) pause() error          { return nil }
func (x *existing) discard()              {}
