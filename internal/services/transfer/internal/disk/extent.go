// Package disk reads and writes files and block devices by extents, so that zeros take
// neither time nor space. It also asks a file system what a transfer must know of it.
package disk

import (
	"bytes"
	"io"
	"iter"
)

const (
	// pageSize is the unit in which zeros are looked for. File systems keep no smaller hole.
	pageSize = 4 << 10
	// MaxZeros bounds an extent of zeros, and so the work that one can cause.
	MaxZeros = 8 << 20
)

// zeros is never written, so it takes no memory.
var zeros [256 << 10]byte

// An Extent is a part of a file's content.
type Extent struct {
	Offset, Size int64
	Data         []byte // of Size octets, or nil if all are zero
}

// DataAt returns the extent that holds data at an offset.
func DataAt(offset int64, data []byte) Extent { return Extent{offset, int64(len(data)), data} }

// End is the offset after the extent's last octet.
func (x Extent) End() int64 { return x.Offset + x.Size }

// Part returns what lies between two offsets, which must be within x.
func (x Extent) Part(start, end int64) Extent {
	part := Extent{Offset: start, Size: end - start}
	if x.Data != nil {
		part.Data = x.Data[start-x.Offset : end-x.Offset]
	}
	return part
}

// WriteTo spells the content out, zeros included.
func (x Extent) WriteTo(w io.Writer) (written int64, err error) {
	if x.Data != nil {
		n, err := w.Write(x.Data)
		return int64(n), err
	}
	for written < x.Size && err == nil {
		var n int
		n, err = w.Write(zeros[:min(x.Size-written, int64(len(zeros)))])
		written += int64(n)
	}
	return written, err
}

// IsZero reports whether the content is all zeros, however it is held.
func (x Extent) IsZero() bool {
	for rest := x.Data; len(rest) > 0; {
		n := min(len(rest), len(zeros))
		if !bytes.Equal(rest[:n], zeros[:n]) {
			return false
		}
		rest = rest[n:]
	}
	return true
}

// Runs cuts x into extents of data and extents of zeros. The latter are made of whole pages.
func (x Extent) Runs() iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		if x.Data == nil {
			yield(x)
			return
		}
		for start := x.Offset; start < x.End(); {
			run := x.runAt(start)
			if !yield(run) {
				return
			}
			start = run.End()
		}
	}
}

func (x Extent) runAt(start int64) Extent {
	end, zero := x.pageAt(start)
	for end < x.End() {
		next, alsoZero := x.pageAt(end)
		if alsoZero != zero {
			break
		}
		end = next
	}
	if zero {
		return Extent{Offset: start, Size: end - start}
	}
	return x.Part(start, end)
}

// pageAt returns where the page that holds start ends, and whether it is whole and zero.
func (x Extent) pageAt(start int64) (end int64, zero bool) {
	end = min(roundDown(start)+pageSize, x.End())
	return end, end-start == pageSize && x.Part(start, end).IsZero()
}

func roundDown(offset int64) int64 { return offset - offset%pageSize }
