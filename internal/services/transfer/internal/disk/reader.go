package disk

import (
	"errors"
	"io"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// A Reader reads a file or a device, and passes over holes without reading them.
type Reader struct {
	file *os.File
	base int64 // the offset in file that counts as 0

	dataStart, dataEnd int64 // the last part of file that was found to have no hole
}

// NewReader reads what follows base in f. It moves the offset of f.
func NewReader(f *os.File, base int64) *Reader { return &Reader{file: f, base: base} }

// Read returns the extent that begins at start, and ends at end or before. Its data, if it
// has any, is in buffer. If the file is too short, the error is [io.EOF].
func (r *Reader) Read(start, end int64, buffer []byte) (Extent, error) {
	size := end - start
	// One page is read sooner than the kernel is asked about it.
	if size > pageSize {
		length, hole := r.regionAt(r.base + start)
		if hole {
			return Extent{Offset: start, Size: min(size, length, MaxZeros)}, nil
		}
		size = min(size, length)
	}
	data := buffer[:min(size, int64(len(buffer)))]
	if _, err := r.file.ReadAt(data, r.base+start); err != nil {
		return Extent{}, err
	}
	return DataAt(start, data), nil
}

// regionAt returns the length of the hole or the data at an offset. Whatever cannot be
// found out counts as data.
func (r *Reader) regionAt(offset int64) (length int64, hole bool) {
	if r.dataStart <= offset && offset < r.dataEnd {
		return r.dataEnd - offset, false
	}
	data, err := r.file.Seek(offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		data, err = r.file.Seek(0, io.SeekEnd)
	}
	if err == nil && data > offset {
		return data - offset, true
	}
	r.dataStart = offset
	r.dataEnd, err = r.file.Seek(offset, unix.SEEK_HOLE)
	if err != nil || r.dataEnd <= offset {
		r.dataEnd = math.MaxInt64
	}
	return r.dataEnd - offset, false
}
