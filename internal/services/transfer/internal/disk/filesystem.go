package disk

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// syncedWhole lists the file systems on which syncfs is as good as an fsync of every file.
// On FUSE, for one, it succeeds and does nothing.
var syncedWhole = []uint32{
	unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC,
}

// TrustsSyncfs reports whether one syncfs puts all files on the disk that holds dir.
func TrustsSyncfs(dir *os.File) bool {
	var stat unix.Statfs_t
	return unix.Fstatfs(int(dir.Fd()), &stat) == nil && slices.Contains(syncedWhole, uint32(stat.Type))
}

// Free returns how many octets this process may still write to the file system of dir.
// One that does not say has no limit.
func Free(dir *os.File) int64 {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(dir.Fd()), &stat) != nil || stat.Blocks == 0 || stat.Frsize <= 0 {
		return math.MaxInt64
	}
	free := stat.Bavail
	if os.Geteuid() == 0 {
		free = stat.Bfree
	}
	return int64(min(free, math.MaxInt64/uint64(stat.Frsize)) * uint64(stat.Frsize))
}

// Holes returns how many of a regular file's octets take no space.
func Holes(info fs.FileInfo) int64 {
	const statBlock = 512
	return max(info.Size()-info.Sys().(*syscall.Stat_t).Blocks*statBlock, 0)
}

// An Attribute is an extended attribute of a file.
type Attribute struct {
	Name  string
	Value []byte
}

// MaxAttribute is the kernel's limit on a value, and on the list of a file's names.
const MaxAttribute = 64 << 10

// Attributes returns those that this process may read, in the order of their names.
func Attributes(path string) ([]Attribute, error) {
	size, err := unix.Listxattr(path, nil)
	if errors.Is(err, unix.ENOTSUP) {
		return nil, nil
	}
	if err != nil || size == 0 {
		return nil, err
	}
	buffer := make([]byte, MaxAttribute)
	size, err = unix.Listxattr(path, buffer)
	if err != nil {
		return nil, err
	}
	names := strings.FieldsFunc(string(buffer[:size]), func(r rune) bool { return r == 0 })
	slices.Sort(names)
	var all []Attribute
	for _, name := range names {
		size, err := unix.Getxattr(path, name, buffer)
		if err != nil {
			return nil, err
		}
		all = append(all, Attribute{name, slices.Clone(buffer[:size])})
	}
	return all, nil
}
