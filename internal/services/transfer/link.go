package transfer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"

	"golang.org/x/sys/unix"
)

// A linkedFile is one that has arrived in this session, and may get further names.
type linkedFile struct {
	size int64
	sum  digest
}

func (t *tree) examineLink(ctx context.Context, it *item) {
	outside := t.checkLink(it.entry)
	if outside != nil && t.AbsoluteLinks == SkipLinks {
		it.verdict = skipped
		it.err = fmt.Errorf("a link to %q, which may lead outside the directory", it.target)
		return
	}
	same, err := t.holds(ctx, it.entry, nil)
	switch {
	case err != nil || same:
		it.conclude(present, err)
	case outside != nil && t.AbsoluteLinks != KeepLinks:
		it.fail(outside)
	default:
		it.conclude(received, t.makeLink(it.entry))
	}
}

// checkLink fails for a link that may lead outside the directory.
func (t *tree) checkLink(e *entry) error {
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
	return nil
}

func (t *tree) makeLink(e *entry) error {
	t.state.discardLink()
	defer t.state.discardLink()
	if err := t.state.Symlink(e.target, linkFile); err != nil {
		return err
	}
	if err := t.applyToLink(t.state.dir, linkFile, e); err != nil {
		return err
	}
	return t.place(linkFile, e)
}

// noteLinked remembers a file that has its verdict, if it is the first of several names.
func (t *tree) noteLinked(it *item) {
	arrived := it.verdict == received || it.verdict == present
	if arrived && it.firstName == it.path && len(t.linked) < maxLinked {
		t.linked[stem(it.path)] = linkedFile{it.size, it.sum}
	}
}

// addName makes a hard link, and only ever to a file that this session has checked.
func (t *tree) addName(ctx context.Context, e *entry) (verdict, error) {
	first, arrived := t.linked[stem(e.firstName)]
	if !arrived || first.size != e.size {
		return failed, fmt.Errorf("it is a hard link to %q, which has not arrived", e.firstName)
	}
	e.sum = first.sum
	if err := t.enter(path.Dir(e.firstName)); err != nil {
		return failed, err
	}
	t.state.discardLink()
	defer t.state.discardLink()
	if err := unix.Linkat(int(t.dirFile.Fd()), path.Base(e.firstName), int(t.state.dir.Fd()), linkFile, 0); err != nil {
		return failed, fmt.Errorf("cannot make a hard link to %q: %w", e.firstName, err)
	}
	file, err := t.state.Lstat(linkFile)
	if err != nil {
		return failed, err
	}
	if !file.Mode().IsRegular() {
		return failed, fmt.Errorf("it is a hard link to %q, which is no longer a file", e.firstName)
	}
	there, err := t.occupant(e)
	if err != nil || os.SameFile(there, file) {
		return present, err
	}
	if there != nil && !t.Force {
		_, err := t.holds(ctx, e, new(runningSum)) // a copy is a success, and anything else an error
		return present, err
	}
	return received, t.place(linkFile, e)
}
