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
