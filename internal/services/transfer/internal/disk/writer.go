package disk

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

const (
	// writeback is how much is written before the kernel is told to start on it, so
	// that the sync at the end finds little left to do.
	writeback = 8 << 20
	// leastDeviceZeros is the shortest run that a device is asked to clear. It does that at
	// once, whereas writes are gathered.
	leastDeviceZeros = 256 << 10
)

// A Writer writes extents to a file, in which zeros become holes, or to a block device.
type Writer struct {
	file   *os.File
	device bool
	size   int64 // of a file
	dirty  int64
}

// NewWriter takes f over, and closes it if it fails.
func NewWriter(f *os.File) (*Writer, error) {
	info, err := f.Stat()
	if err != nil {
		_ = f.Close() // nothing was written
		return nil, err
	}
	return &Writer{file: f, device: IsBlockDevice(info), size: info.Size()}, nil
}

// Write replaces whatever was in the extent's place.
func (w *Writer) Write(x Extent) error {
	for run := range x.Runs() {
		write := w.spell
		if run.Data == nil {
			write = w.clear
		}
		if err := write(run); err != nil {
			return err
		}
		w.size = max(w.size, run.End())
	}
	if w.dirty >= writeback {
		w.dirty = 0
		_ = unix.SyncFileRange(int(w.file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // only a hint
	}
	return nil
}

func (w *Writer) spell(x Extent) error {
	w.dirty += x.Size
	_, err := x.WriteTo(io.NewOffsetWriter(w.file, x.Offset))
	return err
}

func (w *Writer) clear(x Extent) error {
	if w.device {
		return w.clearDevice(x)
	}
	if x.End() > w.size {
		if err := w.file.Truncate(x.End()); err != nil {
			return err
		}
	}
	if x.Offset >= w.size {
		return nil
	}
	stale := x.Part(x.Offset, min(x.End(), w.size))
	if w.allocate(unix.FALLOC_FL_PUNCH_HOLE, stale) {
		return nil
	}
	return w.spell(stale)
}

// clearDevice relies on the kernel, which lets a device punch a hole only if that reads as
// zeros afterwards.
func (w *Writer) clearDevice(x Extent) error {
	if x.Size < leastDeviceZeros {
		return w.spell(x)
	}
	pages := x.Part(roundDown(x.Offset+pageSize-1), roundDown(x.End()))
	if !w.allocate(unix.FALLOC_FL_PUNCH_HOLE, pages) && !w.allocate(unix.FALLOC_FL_ZERO_RANGE, pages) {
		return w.spell(x)
	}
	if err := w.spell(x.Part(x.Offset, pages.Offset)); err != nil {
		return err
	}
	return w.spell(x.Part(pages.End(), x.End()))
}

func (w *Writer) allocate(mode uint32, x Extent) (done bool) {
	return unix.Fallocate(int(w.file.Fd()), mode|unix.FALLOC_FL_KEEP_SIZE, x.Offset, x.Size) == nil
}

// Close closes the file, and does not sync it.
func (w *Writer) Close() error { return w.file.Close() }
