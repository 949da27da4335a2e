package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

var errMismatch = errors.New("what arrived does not have the SHA-256 that was offered: the source changed while it was sent")

// A partial is a sink that takes a file's parts in any order, and can be resumed. It keeps
// them in the state directory until the file takes its name, or else on a device.
type partial struct {
	*entry
	state   *stateDir
	device  *disk.Device // may be nil
	have    spans        // written, or in unwritten
	resumed bool         // some of it was there before
	running runningSum

	data       *disk.Writer
	checkpoint *os.File
	buffer     *[blockSize]byte
	unwritten  disk.Extent // zeros, or the start of buffer
}

// checkpointed reports whether the file is worth a checkpoint.
func (p *partial) checkpointed() bool { return p.kind == kindFile && p.size > blockSize }

func (p *partial) held() spans { return p.have }

func (p *partial) dataName() string { return stem(p.path) + dataSuffix }

func (p *partial) openData(flags int) (*os.File, error) {
	if p.device != nil {
		return p.device.Open()
	}
	return p.state.OpenFile(p.dataName(), flags, 0o600)
}

// resume finds what an earlier attempt left. A [uselessError] means that it was
// of no use, and is gone.
func (p *partial) resume(ctx context.Context) error {
	if p.device == nil && !p.reclaimData() {
		return nil
	}
	data, err := p.openData(os.O_RDONLY)
	if err == nil {
		defer data.Close()
	}
	var checkpoint *os.File
	if err == nil && p.checkpointed() {
		checkpoint, _ = p.state.OpenFile(stem(p.path)+checkpointSuffix, os.O_RDWR, 0) // without it, start again
	}
	if checkpoint == nil {
		p.discard()
		return nil
	}
	defer checkpoint.Close()
	have, length, err := readCheckpoint(ctx, checkpoint, data, p.entry)
	if err == nil {
		err = checkpoint.Truncate(length)
	}
	if err == nil {
		p.have = have
		p.resumed = len(have) > 0
	} else if ctx.Err() == nil {
		p.discard()
	}
	return err
}

// reclaimData reports whether an earlier attempt left a file that can be written again.
func (p *partial) reclaimData() bool {
	info, err := p.state.Lstat(p.dataName())
	if errors.Is(err, fs.ErrNotExist) {
		return false
	}
	// It may have been given its own mode just before the break.
	if err == nil && info.Mode().IsRegular() && p.state.Chmod(p.dataName(), 0o600) == nil {
		return true
	}
	p.discard()
	return false
}

func (p *partial) open() error {
	flags := os.O_CREATE | os.O_WRONLY
	if len(p.have) == 0 {
		flags |= os.O_TRUNC
	}
	f, err := p.openData(flags)
	if err == nil {
		p.data, err = disk.NewWriter(f)
	}
	if err != nil {
		return err
	}
	p.buffer = blocks.Get().(*[blockSize]byte)
	if !p.checkpointed() {
		return nil
	}
	p.checkpoint, err = p.state.OpenFile(stem(p.path)+checkpointSuffix, flags|os.O_APPEND, 0o600)
	if err == nil && len(p.have) == 0 {
		_, err = p.checkpoint.Write(checkpointHeader(p.entry))
	}
	return err
}

func (p *partial) put(x disk.Extent) error {
	if p.device != nil && x.End() > p.device.Size() {
		return fmt.Errorf("the device is too small: the stream goes on beyond its %d bytes", p.device.Size())
	}
	for _, gap := range p.have.gaps(span{x.Offset, x.End()}) {
		if len(p.have) >= maxSpans && gap.start > 0 && !p.have.covers(span{gap.start - 1, gap.start}) {
			continue // too fragmented; it is asked for again
		}
		if p.data == nil {
			if err := p.open(); err != nil {
				return err
			}
		}
		gather := p.gatherData
		if x.Data == nil && gap.size() >= blockSize {
			gather = p.gatherZeros
		}
		if err := gather(x.Part(gap.start, gap.end)); err != nil {
			return err
		}
		p.have = p.have.add(gap)
	}
	return nil
}

// gatherZeros joins runs, since a device clears a long one as fast as a short one.
func (p *partial) gatherZeros(x disk.Extent) error {
	u := &p.unwritten
	if u.Data == nil && u.End() == x.Offset && u.Size+x.Size <= disk.MaxZeros {
		u.Size += x.Size
		return nil
	}
	err := p.flush()
	p.unwritten = x
	return err
}

func (p *partial) gatherData(x disk.Extent) error {
	u := &p.unwritten
	for x.Size > 0 {
		if u.Data == nil || u.End() != x.Offset || u.Size == blockSize {
			if err := p.flush(); err != nil {
				return err
			}
			u.Offset = x.Offset
		}
		n := min(x.Size, blockSize-u.Size)
		if room := p.buffer[u.Size : u.Size+n]; x.Data == nil {
			clear(room)
		} else {
			copy(room, x.Data)
		}
		*u = disk.DataAt(u.Offset, p.buffer[:u.Size+n])
		x = x.Part(x.Offset+n, x.End())
	}
	return nil
}

func (p *partial) flush() error {
	x := p.unwritten
	p.unwritten = disk.Extent{}
	if x.Size == 0 {
		return nil
	}
	if err := p.data.Write(x); err != nil {
		return err
	}
	// A device is read back in the end, so only what was resumed needs an earlier check.
	if p.device == nil || p.resumed {
		p.running.add(x)
	}
	if p.checkpoint == nil {
		return nil
	}
	_, err := p.checkpoint.Write(checkpointRecord(x))
	return err
}

// pause lets a later put open the files again.
func (p *partial) pause() error {
	if p.data == nil {
		return nil
	}
	err := errors.Join(p.flush(), p.data.Close())
	if p.checkpoint != nil {
		err = errors.Join(err, p.checkpoint.Close())
	}
	blocks.Put(p.buffer)
	p.data = nil
	p.checkpoint = nil
	p.buffer = nil
	return err
}

func (p *partial) discard() {
	p.unwritten = disk.Extent{}
	_ = p.pause() // its content is thrown away
	p.state.discard(p.path)
}

// differs checks what was resumed. The rest came in this session, and is checked at the end.
func (p *partial) differs(length int64, sum digest) (bool, error) {
	if !p.resumed || !p.have.covers(span{0, length}) {
		return false, nil
	}
	if err := p.flush(); err != nil || !p.running.isNear(length) {
		return false, err
	}
	f, err := p.openData(os.O_RDONLY)
	if err != nil {
		return false, err
	}
	defer f.Close()
	err = p.running.readTo(context.Background(), f, length)
	return err == nil && p.running.sum() != sum, err
}

func (p *partial) restart() (sink, error) {
	p.discard()
	return &partial{entry: p.entry, state: p.state, device: p.device}, nil
}

// finish checks a whole file's digest, gives it its metadata, and syncs it if told to.
func (p *partial) finish(ctx context.Context, keep Metadata, sync bool) error {
	f, err := p.openData(os.O_CREATE | os.O_RDWR)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := p.running.readTo(ctx, f, p.size); err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if p.running.sum() != p.sum || info.Size() != p.size {
		return errMismatch
	}
	if err := setTime(p.state.dir, p.dataName(), p.modified); err != nil {
		return err
	}
	if err := keep.apply(f, p.entry, 0); err != nil || !sync {
		return err
	}
	return f.Sync()
}
