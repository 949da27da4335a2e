// Package rawio reads and writes descriptors that will not block, without telling the Go
// runtime of each system call.
//
// The runtime prepares for any call to block: it wakes its monitor thread, which then
// polls every 20 µs. At a thousand small messages a second that costs more processor
// time than the messages do, and delays each.
package rawio

import (
	"io"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxVector is the kernel's IOV_MAX.
const maxVector = 1024

// Call makes a system call that takes a descriptor and n items at p, with its further
// arguments zero. It repeats one that a signal has interrupted.
func Call(trap, fd uintptr, p unsafe.Pointer, n int) (int, syscall.Errno) {
	return callAt(trap, fd, p, n, 0, 0)
}

func callAt(trap, fd uintptr, p unsafe.Pointer, n int, offset, flags uintptr) (int, syscall.Errno) {
	for {
		// An offset is passed in two halves, and the only ones here are 0 and -1.
		done, _, errno := unix.RawSyscall6(trap, fd, uintptr(p), uintptr(n), offset, offset, flags)
		if errno == 0 {
			return int(done), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// Read reads from a non-blocking descriptor.
func Read(fd uintptr, p []byte) (int, syscall.Errno) {
	return Call(unix.SYS_READ, fd, unsafe.Pointer(unsafe.SliceData(p)), len(p))
}

// A Writer gathers pieces into writes to a non-blocking descriptor, and allocates
// nothing once it has grown. One goroutine at a time may use it.
type Writer struct {
	conn    syscall.RawConn
	attempt func(fd uintptr) bool // write, bound once

	pieces  [][]byte // still to go, but for skip octets of the first
	skip    int
	vector  []unix.Iovec
	written int
	mayWait bool
	err     error
}

// NewWriter returns a Writer for conn.
func NewWriter(conn syscall.RawConn) *Writer {
	w := &Writer{conn: conn}
	w.attempt = w.write
	return w
}

// Write writes all the pieces, and waits for room as need be.
func (w *Writer) Write(pieces [][]byte) error {
	_, err := w.run(pieces, true)
	return err
}

// Offer writes what there is room for, and returns how many octets that was. It
// leaves any error for a Write of the rest to find.
func (w *Writer) Offer(pieces [][]byte) int {
	n, _ := w.run(pieces, false)
	return n
}

func (w *Writer) run(pieces [][]byte, mayWait bool) (int, error) {
	if w.err != nil {
		return 0, w.err // The kernel reports a reset only once.
	}
	w.pieces = pieces
	w.skip = 0
	w.written = 0
	w.mayWait = mayWait
	err := w.conn.Write(w.attempt)
	w.pieces = nil
	if err == nil {
		err = w.err
	}
	return w.written, err
}

// write reports whether it has finished, rather than waits for room.
func (w *Writer) write(fd uintptr) bool {
	w.advance(0)
	for len(w.pieces) > 0 {
		w.vector = w.vector[:0]
		for i, p := range w.pieces[:min(len(w.pieces), maxVector)] {
			if i == 0 {
				p = p[w.skip:]
			}
			w.vector = append(w.vector, iovec(p))
		}
		n, errno := Call(unix.SYS_WRITEV, fd, unsafe.Pointer(&w.vector[0]), len(w.vector))
		clear(w.vector)
		switch {
		case errno == unix.EAGAIN:
			return !w.mayWait
		case errno != 0:
			w.err = os.NewSyscallError("writev", errno)
			return true
		case n == 0:
			w.err = io.ErrShortWrite
			return true
		}
		w.advance(n)
	}
	return true
}

// advance passes over n written octets, and any empty pieces after them.
func (w *Writer) advance(n int) {
	w.written += n
	w.skip += n
	for len(w.pieces) > 0 && w.skip >= len(w.pieces[0]) {
		w.skip -= len(w.pieces[0])
		w.pieces = w.pieces[1:]
	}
}

func iovec(p []byte) unix.Iovec {
	v := unix.Iovec{Base: unsafe.SliceData(p)}
	v.SetLen(len(p))
	return v
}
