package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

var errChanged = errors.New("the source changed after the send began; send it again")

// sources maps each top-level name of a transfer to its path at the sender.
type sources map[string]string

func (s sources) locate(name string) string {
	top, rest, nested := strings.Cut(name, "/")
	if !nested {
		return s[top]
	}
	return s[top] + "/" + rest // filepath.Join would misread a ".." after a link
}

// A scanner hashes all files before any is sent. A file's digest is what tells
// a receiver that its checkpoint, or its finished copy, is of this very content.
type scanner struct {
	manifest *manifest
	sources  sources
	observer Observer
	hashed   int64
	told     time.Time
}

func (s *scanner) scan(ctx context.Context, paths []string) error {
	names := make([]string, len(paths))
	for i, path := range paths {
		absolute, err := filepath.Abs(path)
		if _, statErr := os.Stat(path); statErr != nil {
			err = statErr
		}
		names[i] = filepath.Base(absolute)
		if err == nil {
			err = CheckName(names[i])
		}
		if err != nil {
			return sourceError(path, err)
		}
		if other, taken := s.sources[names[i]]; taken {
			return fmt.Errorf("%q and %q would both arrive as %q; send them apart, or send a directory above them", other, path, names[i])
		}
		s.sources[names[i]] = path
	}
	for _, name := range names {
		// A link that the user names is followed; one within a directory is sent as a link.
		if err := s.visit(ctx, name, os.Stat); err != nil {
			return err
		}
	}
	return s.manifest.closeBatch()
}

func sourceError(path string, err error) error {
	return fmt.Errorf("cannot send %q: %w", path, withoutPath(err))
}

func (s *scanner) visit(ctx context.Context, name string, stat func(string) (fs.FileInfo, error)) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	path := s.sources.locate(name)
	info, err := stat(path)
	if err == nil {
		err = CheckName(name)
	}
	if err != nil {
		return sourceError(path, err)
	}
	e := entry{path: name, mode: info.Mode().Perm(), modified: info.ModTime()}
	switch {
	case info.Mode().IsRegular():
		e.size = info.Size()
		err = s.hash(ctx, path, &e)
	case info.IsDir():
		e.kind = kindDirectory
		if err := s.descend(ctx, name); err != nil {
			return err
		}
	case info.Mode()&fs.ModeSymlink != 0:
		e.kind = kindLink
		e.target, err = os.Readlink(path)
	case strings.Contains(name, "/"):
		s.observer.tell(Event{Kind: Notice, Path: path, Detail: "left out: not a file, directory or link"})
		return nil
	default:
		err = errors.New("not a file or directory; give a pipe or device as standard input")
	}
	if err != nil {
		return sourceError(path, err)
	}
	return s.manifest.add(e)
}

func (s *scanner) descend(ctx context.Context, name string) error {
	dir, err := os.Open(s.sources.locate(name))
	if err != nil {
		return sourceError(s.sources.locate(name), err)
	}
	defer dir.Close()
	for {
		children, err := dir.Readdirnames(maxEntries)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return sourceError(dir.Name(), err)
		}
		slices.Sort(children)
		for _, child := range children {
			if err := s.visit(ctx, name+"/"+child, os.Lstat); err != nil {
				return err
			}
		}
	}
}

func (s *scanner) hash(ctx context.Context, path string, e *entry) error {
	f, err := openSource(path)
	if err != nil {
		return err
	}
	defer f.Close()
	h := sha256.New()
	err = hashSpan(ctx, h, f, span{0, e.size}, s.step)
	if changed := checkUnchanged(f, e); changed != nil {
		return changed
	}
	if n, _ := f.ReadAt(make([]byte, 1), e.size); n > 0 || errors.Is(err, io.EOF) {
		return errors.New("its length is not what its file system says; give it as standard input")
	}
	e.sum = sumOf(h)
	return err
}

func (s *scanner) step(n int64) {
	s.hashed += n
	if time.Since(s.told) >= tick {
		s.told = time.Now()
		s.observer.tell(Event{Kind: Scanning, Bytes: s.hashed})
	}
}

// openSource does not block if a pipe has taken the file's place.
func openSource(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

// checkUnchanged catches most changes early. The digest catches the rest.
func checkUnchanged(f *os.File, e *entry) error {
	info, err := f.Stat()
	if err == nil && (!info.Mode().IsRegular() || info.Size() != e.size || !info.ModTime().Equal(e.modified)) {
		return errChanged
	}
	return err
}
