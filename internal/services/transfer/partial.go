package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// writeback is how much is written before the kernel is told to start on it, so
// that the sync at the end finds little left to do.
const writeback = 8 << 20

var errMismatch = errors.New("what arrived does not have the SHA-256 that was offered: the source changed while it was sent")

// A partial is a file that has not taken its name yet.
type partial struct {
	*entry
	state   *stateDir
	have    spans // written, or in buffer
	resumed bool  // some of it was there before

	hash   hash.Hash // of the first hashed octets; the rest is read back at the end
	hashed int64

	data, checkpoint *os.File
	buffer           []byte // belongs at offset
	offset           int64
	dirty            int
}

// checkpointed reports whether the file is worth a checkpoint.
func (p *partial) checkpointed() bool { return p.kind == kindFile && p.size > blockSize }

func (p *partial) whole() bool { return p.have.covers(span{0, p.extent()}) }

// resume finds what an earlier attempt left. A [uselessError] means that it was
// of no use, and is gone.
func (p *partial) resume(ctx context.Context) error {
	name := stem(p.path)
	// It may have been given its own mode just before the break.
	if errors.Is(p.state.Chmod(name+dataSuffix, 0o600), fs.ErrNotExist) {
		return nil
	}
	data, err := p.state.Open(name + dataSuffix)
	if err == nil {
		defer data.Close()
	}
	var checkpoint *os.File
	if err == nil && p.checkpointed() {
		checkpoint, _ = p.state.OpenFile(name+checkpointSuffix, os.O_RDWR, 0) // without it, start again
	}
	if checkpoint == nil {
		p.state.discard(p.path)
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
		p.state.discard(p.path)
	}
	return err
}

func (p *partial) open() (err error) {
	name := stem(p.path)
	flags := os.O_CREATE | os.O_WRONLY
	if len(p.have) == 0 {
		flags |= os.O_TRUNC
	}
	p.data, err = p.state.OpenFile(name+dataSuffix, flags, 0o600)
	if err != nil {
		return err
	}
	p.buffer = blocks.Get().(*[blockSize]byte)[:0]
	if !p.checkpointed() {
		return nil
	}
	p.checkpoint, err = p.state.OpenFile(name+checkpointSuffix, flags|os.O_APPEND, 0o600)
	if err == nil && len(p.have) == 0 {
		_, err = p.checkpoint.Write(checkpointHeader(p.entry))
	}
	return err
}

// write takes those parts of b that the file lacks.
func (p *partial) write(offset int64, b []byte) error {
	for _, gap := range p.have.gaps(span{offset, min(offset+int64(len(b)), p.extent())}) {
		if len(p.have) >= maxSpans && gap.start > 0 && !p.have.covers(span{gap.start - 1, gap.start}) {
			continue // too fragmented; it is asked for again
		}
		if p.data == nil {
			if err := p.open(); err != nil {
				return err
			}
		}
		for at := gap.start; at < gap.end; {
			if len(p.buffer) == blockSize || at != p.offset+int64(len(p.buffer)) {
				if err := p.flush(); err != nil {
					return err
				}
				p.offset = at
			}
			n := min(gap.end-at, int64(blockSize-len(p.buffer)))
			p.buffer = append(p.buffer, b[at-offset:][:n]...)
			at += n
		}
		p.have = p.have.add(gap)
	}
	return nil
}

func (p *partial) flush() error {
	b := p.buffer
	offset := p.offset
	if len(b) == 0 {
		return nil
	}
	p.buffer = b[:0]
	p.offset = offset + int64(len(b))
	if _, err := p.data.WriteAt(b, offset); err != nil {
		return err
	}
	if offset == p.hashed {
		if p.hash == nil {
			p.hash = sha256.New()
		}
		p.hash.Write(b)
		p.hashed = p.offset
	}
	p.dirty += len(b)
	if p.dirty >= writeback {
		p.dirty = 0
		_ = unix.SyncFileRange(int(p.data.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // only a hint
	}
	if p.checkpoint == nil {
		return nil
	}
	_, err := p.checkpoint.Write(checkpointRecord(offset, b))
	return err
}

// close writes what is buffered. A later write opens the file again.
func (p *partial) close() error {
	if p.data == nil {
		return nil
	}
	err := errors.Join(p.flush(), p.data.Close())
	if p.checkpoint != nil {
		err = errors.Join(err, p.checkpoint.Close())
	}
	blocks.Put((*[blockSize]byte)(p.buffer[:blockSize]))
	p.data = nil
	p.checkpoint = nil
	p.buffer = nil
	return err
}

// finish checks a whole file's digest, gives it its mode and time, and syncs it if told to.
func (p *partial) finish(ctx context.Context, sync bool) error {
	name := stem(p.path) + dataSuffix
	f, err := p.state.OpenFile(name, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return err
	}
	defer f.Close()
	if p.hash == nil {
		p.hash = sha256.New()
	}
	if err := hashSpan(ctx, p.hash, f, span{p.hashed, p.size}, nil); err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if sumOf(p.hash) != p.sum || info.Size() != p.size {
		return errMismatch
	}
	if err := setTime(p.state.dir, name, p.modified); err != nil {
		return err
	}
	if err := f.Chmod(p.mode); err != nil || !sync {
		return err
	}
	return f.Sync()
}
