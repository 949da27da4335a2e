package main

import (
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// watchWrites returns a function that ends the watch and tells when any output
// was last written to. It is for uftpd, which sets a file's times a while after
// its last write. Its writes are large and few, so the watch costs it little.
func (f *field) watchWrites() (stop func() time.Time) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	rig.Must(f, err)
	events := os.NewFile(uintptr(fd), "inotify")
	f.Cleanup(func() { _ = events.Close() })
	for _, out := range f.outputs {
		_, err := unix.InotifyAddWatch(fd, filepath.Dir(out.Name()), unix.IN_MODIFY)
		rig.Must(f, err)
	}
	result := make(chan time.Time, 1)
	go func() {
		var last time.Time
		buffer := make([]byte, 4096)
		for {
			if _, err := events.Read(buffer); err != nil {
				result <- last
				return
			}
			last = time.Now()
		}
	}()
	return func() time.Time {
		rig.Must(f, events.Close())
		return <-result
	}
}
