package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// IsBlockDevice reports whether info is that of a disk, a partition or the like.
func IsBlockDevice(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }

// A Device is a block device that this process has to itself.
type Device struct {
	file *os.File
	size int64
}

// Claim opens a block device for writing. The kernel refuses one that is mounted or
// otherwise claimed, wholly or in part, and refuses others until it is closed.
func Claim(path string) (*Device, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_EXCL, 0)
	if errors.Is(err, unix.EBUSY) {
		return nil, errors.New("the device is mounted or in use, or a partition of it is")
	}
	if err != nil {
		return nil, err
	}
	readOnly, err := unix.IoctlGetUint32(int(f.Fd()), unix.BLKROGET)
	if err == nil && readOnly != 0 {
		err = errors.New("the device is read-only")
	}
	d := &Device{file: f}
	if err == nil {
		d.size, err = f.Seek(0, io.SeekEnd)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return d, nil
}

// Size is how many octets the device holds.
func (d *Device) Size() int64 { return d.size }

// Open returns the device as a file, which the caller closes.
func (d *Device) Open() (*os.File, error) { return Duplicate(d.file) }

// Settle puts what was written on the device, and drops it from the kernel's cache, so
// that a read shows what the device really holds.
func (d *Device) Settle() error {
	if err := d.file.Sync(); err != nil {
		return err
	}
	return unix.Fadvise(int(d.file.Fd()), 0, 0, unix.FADV_DONTNEED)
}

// Close gives the claim up.
func (d *Device) Close() error { return d.file.Close() }

// Duplicate returns a second descriptor of f, which is closed by itself.
func Duplicate(f *os.File) (*os.File, error) {
	fd, err := unix.FcntlInt(f.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), f.Name()), nil
}

// A Version changes whenever a file or a device is written, and for some other causes too.
// Unlike the modification time, no program can set it.
type Version struct {
	changed            syscall.Timespec
	written, discarded string // the sectors of a device, as the kernel counts them
}

// VersionOf returns the present version of f.
func VersionOf(f *os.File) (Version, error) {
	info, err := f.Stat()
	if err != nil {
		return Version{}, err
	}
	stat := info.Sys().(*syscall.Stat_t)
	v := Version{changed: stat.Ctim}
	if !IsBlockDevice(info) {
		return v, nil
	}
	// A mounted file system writes past the device's node, and leaves its times alone.
	const writtenField, discardedField = 6, 13
	text, _ := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(stat.Rdev), unix.Minor(stat.Rdev)))
	if counts := strings.Fields(string(text)); len(counts) > discardedField {
		v.written = counts[writtenField]
		v.discarded = counts[discardedField]
	}
	return v, nil
}
