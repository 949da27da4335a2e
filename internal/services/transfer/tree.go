package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// unfinishedMode marks a directory that a transfer made and has yet to give its
	// mode. The mark survives a restart, and keeps others out meanwhile.
	unfinishedMode = fs.ModeSticky | 0o700
	// fewSyncs is how many files or directories are synced one by one. More take
	// one sync of the file system.
	fewSyncs = 8
)

var (
	errExists      = errors.New("something else has that name already; recv --force replaces it")
	errIsDirectory = errors.New("a directory has that name already; move it away")
	errIsSpecial   = errors.New("a device, pipe or socket has that name; recv --to writes into a device or a pipe")
)

// irreplaceable says why not even --force may put a file in the place of what has a name.
func irreplaceable(info fs.FileInfo) error {
	switch info.Mode().Type() {
	case 0, fs.ModeSymlink:
		return nil
	case fs.ModeDir:
		return errIsDirectory
	default:
		return errIsSpecial
	}
}

// A tree is the receiver's directory. Every access goes through its root, and none
// through a link. One goroutine uses it at a time.
type tree struct {
	root  *os.Root
	force bool

	dirName string // of the directory that was used last
	dir     *os.Root
	dirFile *os.File
	touched map[string]bool // directories not yet synced, until there are too many
}

// enter opens a directory, and makes it and its parents if need be.
func (t *tree) enter(name string) error {
	if t.dir != nil && t.dirName == name {
		return nil
	}
	t.leave()
	at := "."
	for step := range strings.SplitSeq(name, "/") {
		parent := at
		at = path.Join(at, step)
		info, err := t.root.Lstat(at)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			t.touch(parent)
			err = t.root.Mkdir(at, 0o700)
			if err == nil {
				err = t.setMode(at, unfinishedMode)
			}
		case err == nil && !info.IsDir():
			err = fmt.Errorf("%q is a file or a link here, not a directory; move it away", at)
		}
		if err != nil {
			return err
		}
	}
	dir, err := t.root.OpenRoot(name)
	if err != nil {
		return err
	}
	t.dirFile, err = dir.Open(".")
	if err != nil {
		return errors.Join(err, dir.Close())
	}
	t.dir = dir
	t.dirName = name
	return nil
}

func (t *tree) leave() {
	if t.dir != nil {
		// Both were only read.
		_ = t.dirFile.Close()
		_ = t.dir.Close()
		t.dir = nil
	}
}

func (t *tree) touch(dir string) {
	if len(t.touched) <= fewSyncs {
		t.touched[dir] = true
	}
}

// setMode keeps the group inheritance that a directory has from its parent.
func (t *tree) setMode(name string, mode fs.FileMode) error {
	info, err := t.root.Lstat(name)
	if err != nil {
		return err
	}
	return t.root.Chmod(name, mode|info.Mode()&fs.ModeSetgid)
}

func setTime(dir *os.File, name string, modified time.Time) error {
	stamp, err := unix.TimeToTimespec(modified)
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(int(dir.Fd()), name, []unix.Timespec{{Nsec: unix.UTIME_OMIT}, stamp}, unix.AT_SYMLINK_NOFOLLOW)
}

// holds reports whether the file or link is there already. It fails if something
// else is, and may not be replaced.
func (t *tree) holds(ctx context.Context, e *entry) (bool, error) {
	if err := t.enter(path.Dir(e.path)); err != nil {
		return false, err
	}
	name := path.Base(e.path)
	info, err := t.dir.Lstat(name)
	same := false
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
	case irreplaceable(info) != nil:
		err = irreplaceable(info)
	case e.kind == kindStream && info.Mode().IsRegular():
		return false, nil // known only at its end
	case e.kind == kindLink && info.Mode()&fs.ModeSymlink != 0:
		var target string
		target, err = t.dir.Readlink(name)
		same = target == e.target
	case e.kind == kindFile && info.Mode().IsRegular() && info.Size() == e.size:
		same, err = t.compare(ctx, name, e)
	}
	if err == nil && !same && !t.force {
		err = errExists
	}
	return same, err
}

// compare also brings an identical file's mode and time up to date, if forced.
func (t *tree) compare(ctx context.Context, name string, e *entry) (bool, error) {
	f, err := t.dir.Open(name)
	if err != nil {
		if t.force {
			return false, nil // it need not be read to be replaced
		}
		return false, err
	}
	defer f.Close()
	h := sha256.New()
	if err := hashSpan(ctx, h, f, span{0, e.size}, nil); err != nil || sumOf(h) != e.sum {
		return false, err
	}
	t.touch(t.dirName) // a receiver that was killed may have left the name unsynced
	if t.force {
		err = errors.Join(f.Chmod(e.mode), setTime(t.dirFile, name, e.modified))
	}
	return true, err
}

// place gives its name to a file or link that is ready in the state directory.
func (t *tree) place(s *stateDir, e *entry) error {
	if err := t.enter(path.Dir(e.path)); err != nil {
		return err
	}
	t.touch(t.dirName)
	from := int(s.dir.Fd())
	to := int(t.dirFile.Fd())
	source := stem(e.path) + dataSuffix
	name := path.Base(e.path)
	if t.force {
		if info, err := t.dir.Lstat(name); err == nil && irreplaceable(info) != nil {
			return irreplaceable(info)
		}
		return unix.Renameat(from, source, to, name)
	}
	err := unix.Renameat2(from, source, to, name, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) {
		// As on NFS. A hard link refuses to replace too.
		err = unix.Linkat(from, source, to, name, 0)
		if err == nil {
			err = s.Remove(source)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return errExists
	}
	return err
}

func (t *tree) link(s *stateDir, e *entry) error {
	if err := checkTarget(e.path, e.target); err != nil {
		return err
	}
	// The target may pass through a link that was here before, and leads out.
	// The root then refuses with an error of its own, not one of the system's.
	if _, err := t.root.Stat(path.Join(path.Dir(e.path), e.target)); err != nil {
		if _, system := errors.AsType[unix.Errno](err); !system {
			return outsideError(e.target)
		}
	}
	s.discard(e.path)
	name := stem(e.path) + dataSuffix
	if err := s.Symlink(e.target, name); err != nil {
		return err
	}
	if err := setTime(s.dir, name, e.modified); err != nil {
		return err
	}
	return t.place(s, e)
}

// finishDirectory leaves alone a directory that was there before, unless forced.
// In an incomplete transfer it withholds a mode that would bar the next attempt.
func (t *tree) finishDirectory(e *entry, incomplete bool) error {
	if err := t.enter(e.path); err != nil {
		return err
	}
	barsOwner := e.mode&0o700 != 0o700
	if incomplete && barsOwner {
		return nil
	}
	info, err := t.dirFile.Stat()
	if err != nil {
		return err
	}
	madeByTransfer := info.Mode()&(fs.ModeSticky|fs.ModePerm) == unfinishedMode
	if !madeByTransfer && !t.force {
		return nil
	}
	t.touch(e.path)
	if err := setTime(t.dirFile, ".", e.modified); err != nil {
		return err
	}
	return t.setMode(e.path, e.mode)
}

// sync puts the names that were made on disk.
func (t *tree) sync(s *stateDir) error {
	defer clear(t.touched)
	if len(t.touched) > fewSyncs {
		return s.syncAll()
	}
	for name := range t.touched {
		dir, err := t.root.Open(name)
		if err == nil {
			err = errors.Join(dir.Sync(), dir.Close())
		}
		if err != nil {
			return s.syncAll() // its mode may forbid opening it
		}
	}
	return nil
}

// syncAll syncs the whole file system.
func (s *stateDir) syncAll() error { return unix.Syncfs(int(s.dir.Fd())) }
