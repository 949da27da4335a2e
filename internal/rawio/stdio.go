package rawio

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Standard input and output are shared with other processes, so they cannot be made
// non-blocking. These are two ways round that.

// Input returns a reader for what r reads, which waits for a pipe as Go waits for a
// socket. A thread that blocks in read(2) keeps the goroutines that it has just woken
// from running until the monitor thread notices.
func Input(r io.Reader) io.Reader {
	f, ok := r.(*os.File)
	if !ok {
		return r
	}
	info, err := f.Stat()
	if err != nil || info.Mode()&fs.ModeNamedPipe == 0 {
		return r
	}
	var path string
	if conn, err := f.SyscallConn(); err != nil || conn.Control(func(fd uintptr) { path = fmt.Sprint("/proc/self/fd/", fd) }) != nil {
		return r
	}
	// Opened again, the pipe has flags of its own. Another user's pipe refuses that.
	own, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return r
	}
	p := &pipe{name: f.Name()}
	if p.conn, err = own.SyscallConn(); err != nil {
		return r
	}
	p.attempt = p.read
	return p
}

// A pipe's descriptor is closed when it is collected.
type pipe struct {
	name    string
	conn    syscall.RawConn
	attempt func(fd uintptr) bool // read, bound once

	into  []byte
	n     int
	errno syscall.Errno
}

func (p *pipe) Read(b []byte) (int, error) {
	p.into = b
	switch err := p.conn.Read(p.attempt); {
	case err != nil:
		return 0, err
	case p.errno != 0:
		return 0, &fs.PathError{Op: "read", Path: p.name, Err: p.errno}
	case p.n == 0 && len(b) > 0:
		return 0, io.EOF
	}
	return p.n, nil
}

func (p *pipe) read(fd uintptr) bool {
	p.n, p.errno = Read(fd, p.into)
	return p.errno != unix.EAGAIN
}

// Output returns a writer for what w writes to, which first tries a write that cannot
// block. All else, errors included, is left to w.
func Output(w io.Writer) io.Writer {
	f, ok := w.(*os.File)
	if !ok {
		return w
	}
	conn, err := f.SyscallConn()
	if err != nil {
		return w
	}
	o := &output{file: f, conn: conn}
	o.attempt = o.write
	return o
}

type output struct {
	file    *os.File
	conn    syscall.RawConn
	attempt func(fd uintptr) // write, bound once; nil if the file has no such writes

	rest []byte
}

func (o *output) Write(b []byte) (int, error) {
	if o.rest = b; o.attempt != nil {
		_ = o.conn.Control(o.attempt) // If the file is closed, its own Write says so.
	}
	rest := o.rest
	if o.rest = nil; len(rest) == 0 {
		return len(b), nil
	}
	n, err := o.file.Write(rest)
	return len(b) - len(rest) + n, err
}

func (o *output) write(fd uintptr) {
	const currentOffset = ^uintptr(0)
	v := iovec(o.rest)
	n, errno := call(unix.SYS_PWRITEV2, fd, unsafe.Pointer(&v), 1, currentOffset, unix.RWF_NOWAIT)
	if o.rest = o.rest[n:]; errno != 0 && errno != unix.EAGAIN {
		o.attempt = nil
	}
}
