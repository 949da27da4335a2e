package rawio

import (
	"io"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A write to a local file is a copy into the page cache, until the disk falls behind.
// One that takes slowWrite has stalled the whole process, so those of the next
// slowSpell are made in the ordinary way. On a frozen file system that first write stalls
// the process until the file system thaws.
const (
	slowWrite = 25 * time.Millisecond
	slowSpell = time.Second
)

// Output returns a writer for what w writes to, which first tries a write that will not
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
	o := &output{file: f, conn: conn, now: time.Now}
	o.attempt = o.writeIfRoom
	err = conn.Control(func(fd uintptr) {
		if isLocalFile(int(fd)) {
			o.attempt = o.writeCached
		}
	})
	if err != nil {
		return w
	}
	return o
}

// isLocalFile leaves out the file systems that may wait for a server, for ever.
func isLocalFile(fd int) bool {
	var file unix.Stat_t
	var system unix.Statfs_t
	if unix.Fstat(fd, &file) != nil || file.Mode&unix.S_IFMT != unix.S_IFREG || unix.Fstatfs(fd, &system) != nil {
		return false
	}
	switch uint32(system.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC:
		return true
	}
	return false
}

type output struct {
	file    *os.File
	conn    syscall.RawConn
	attempt func(fd uintptr) // bound once; nil if the file takes no such writes
	now     func() time.Time

	rest      []byte
	slowUntil time.Time
}

func (o *output) Write(b []byte) (int, error) {
	o.rest = b
	if o.attempt != nil {
		_ = o.conn.Control(o.attempt) // If the file is closed, its own Write says so.
	}
	rest := o.rest
	o.rest = nil
	if len(rest) == 0 {
		return len(b), nil
	}
	n, err := o.file.Write(rest)
	return len(b) - len(rest) + n, err
}

func (o *output) writeIfRoom(fd uintptr) { o.write(fd, unix.RWF_NOWAIT) }

func (o *output) writeCached(fd uintptr) {
	began := o.now()
	if began.Before(o.slowUntil) {
		return
	}
	o.write(fd, 0)
	if ended := o.now(); ended.Sub(began) >= slowWrite {
		o.slowUntil = ended.Add(slowSpell)
	}
}

func (o *output) write(fd, flags uintptr) {
	const currentOffset = ^uintptr(0)
	v := iovec(o.rest)
	n, errno := callAt(unix.SYS_PWRITEV2, fd, unsafe.Pointer(&v), 1, currentOffset, flags)
	o.rest = o.rest[n:]
	if errno != 0 && errno != unix.EAGAIN {
		o.attempt = nil
	}
}
