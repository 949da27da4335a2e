package transfer

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	identityFile     = "id"
	linkFile         = "link" // one that is about to take its name
	dataSuffix       = ".part"
	checkpointSuffix = ".ckpt"
)

var errBusy = errors.New("another receiver of this channel is using the directory; give each its own")

// A stateDir is the directory in which a receiver keeps unfinished files. It exists
// only while a transfer is under way, or has left something to resume.
type stateDir struct {
	*os.Root
	parent *os.Root
	name   string
	dir    *os.File // locked
}

// openState replaces *id with the identity of the receiver that was here before,
// or else stores it for the next.
func openState(parent *os.Root, name string, id *identity) (_ *stateDir, err error) {
	if err := parent.Mkdir(name, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if info, err := parent.Lstat(name); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("%q is a file or a link here, and is needed for checkpoints; move it away", name)
	}
	s := &stateDir{parent: parent, name: name}
	s.Root, err = parent.OpenRoot(name)
	if err != nil {
		return nil, err
	}
	s.dir, err = s.Open(".")
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	// Any other error means a file system without locks, which works all the same.
	if errors.Is(unix.Flock(int(s.dir.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		return nil, errors.Join(errBusy, s.dir.Close(), s.Close())
	}
	text, _ := s.ReadFile(identityFile) // one that cannot be read is replaced
	if stored, err := hex.DecodeString(strings.TrimSpace(string(text))); err == nil && len(stored) == len(id) {
		*id = identity(stored)
	} else {
		s.store(*id)
	}
	return s, nil
}

// store may fail on a full disk. That costs only being known again after a
// restart, and the files will report the fault.
func (s *stateDir) store(id identity) {
	if f, err := s.Create(identityFile); err == nil {
		_, _ = fmt.Fprintf(f, "%x\n", id)
		_ = f.Close()
	}
}

// close removes the directory if tidy is set and nothing in it could be resumed.
func (s *stateDir) close(tidy bool) {
	names, err := s.dir.Readdirnames(2)
	onlyIdentity := len(names) == 1 && names[0] == identityFile
	empty := errors.Is(err, io.EOF) || onlyIdentity
	if tidy && empty {
		// What cannot be removed does no harm, and is used again.
		_ = s.Remove(identityFile)
		_ = s.parent.Remove(s.name)
	}
	_ = s.dir.Close()
	_ = s.Close()
}

// stem names the files that belong to a path. It does not depend on the content,
// so that a new version of a file replaces the remains of the old.
func stem(path string) string {
	sum := sha256.Sum256([]byte(path))
	return hex.EncodeToString(sum[:16])
}

// discard removes what there is of an unfinished file; mostly there is nothing.
func (s *stateDir) discard(path string) {
	name := stem(path)
	_ = s.Remove(name + checkpointSuffix)
	_ = s.Remove(name + dataSuffix)
}

// discardLink removes a link that has not taken its name; mostly there is none.
func (s *stateDir) discardLink() { _ = s.Remove(linkFile) }

// syncAll syncs the whole file system.
func (s *stateDir) syncAll() error { return unix.Syncfs(int(s.dir.Fd())) }
