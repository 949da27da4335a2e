package rawio

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Input returns a reader for what r reads, which waits for a pipe as Go waits for a
// socket. A thread that blocks in read(2) keeps the goroutines that it has just woken
// from running until the monitor thread notices. Standard input itself is shared with
// other processes, and so cannot be made non-blocking.
func Input(r io.Reader) io.Reader {
	f, ok := r.(*os.File)
	if !ok {
		return r
	}
	info, err := f.Stat()
	if err != nil || info.Mode()&fs.ModeNamedPipe == 0 {
		return r
	}
	shared, err := f.SyscallConn()
	if err != nil {
		return r
	}
	var path string
	err = shared.Control(func(fd uintptr) { path = fmt.Sprint("/proc/self/fd/", fd) })
	if err != nil {
		return r
	}
	// Opened again, the pipe has flags of its own. Another user's pipe refuses that.
	own, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return r
	}
	conn, err := own.SyscallConn()
	if err != nil {
		return r
	}
	return NewReader(conn) // It keeps own, which is closed when it is collected.
}

// A Reader reads a non-blocking descriptor. One goroutine at a time may use it.
type Reader struct {
	conn    syscall.RawConn
	attempt func(fd uintptr) bool // read, bound once

	into  []byte
	n     int
	errno syscall.Errno
}

// NewReader returns a Reader for conn.
func NewReader(conn syscall.RawConn) *Reader {
	r := &Reader{conn: conn}
	r.attempt = r.read
	return r
}

func (r *Reader) Read(b []byte) (int, error) {
	r.into = b
	switch err := r.conn.Read(r.attempt); {
	case err != nil:
		return 0, err
	case r.errno != 0:
		return 0, os.NewSyscallError("read", r.errno)
	case r.n == 0 && len(b) > 0:
		return 0, io.EOF
	}
	return r.n, nil
}

func (r *Reader) read(fd uintptr) bool {
	r.n, r.errno = Read(fd, r.into)
	return r.errno != unix.EAGAIN
}
