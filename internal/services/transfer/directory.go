package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"golang.org/x/sys/unix"
)

// unfinishedMode marks a directory that a transfer made and has yet to give its
// mode. The mark survives a restart, and keeps others out meanwhile.
const unfinishedMode = fs.ModeSticky | 0o700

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
			err = t.makeDirectory(at)
			t.touch(parent)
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

// makeDirectory keeps the group inheritance that a directory has from its parent.
func (t *tree) makeDirectory(name string) error {
	if err := t.root.Mkdir(name, 0o700); err != nil {
		return err
	}
	info, err := t.root.Lstat(name)
	if err != nil {
		return err
	}
	return t.root.Chmod(name, unfinishedMode|info.Mode()&fs.ModeSetgid)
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
	if !madeByTransfer && !t.Force {
		return nil
	}
	if err := setTime(t.dirFile, ".", e.modified); err != nil {
		return err
	}
	var inherited uint32
	if info.Mode()&fs.ModeSetgid != 0 {
		inherited = unix.S_ISGID
	}
	if err := t.apply(t.dirFile, e, inherited); err != nil {
		return err
	}
	if t.trustsSyncfs {
		t.touch(e.path)
		return nil
	}
	delete(t.touched, e.path)
	return t.dirFile.Sync() // now, since its new mode may forbid opening it
}

// touch notes that a directory has changed. Beyond a few, one syncfs stands for them all, or
// else they are synced as they come.
func (t *tree) touch(dir string) {
	switch {
	case len(t.touched) <= fewSyncs:
	case t.trustsSyncfs:
		return
	default:
		t.syncErr = cmp.Or(t.syncErr, t.syncTouched())
	}
	t.touched[dir] = true
}

// sync puts the names that were made on disk.
func (t *tree) sync() error {
	if !t.trustsSyncfs {
		err := cmp.Or(t.syncErr, t.syncTouched())
		t.syncErr = nil
		return err
	}
	// A directory's mode may forbid opening it.
	if len(t.touched) <= fewSyncs && t.syncTouched() == nil {
		return nil
	}
	clear(t.touched)
	return t.state.syncAll()
}

func (t *tree) syncTouched() error {
	defer clear(t.touched)
	for name := range t.touched {
		dir, err := t.root.Open(name)
		if err == nil {
			err = errors.Join(dir.Sync(), dir.Close())
		}
		if err != nil {
			return err
		}
	}
	return nil
}
