package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// A scanner lists what is to be sent. It reads no file's content.
type scanner struct {
	*SendConfig
	manifest *manifest
	sources  *sources

	firstNames map[inode]string // of the files that have several
	within     []inode          // the directories that lead to the present entry
}

type inode struct{ device, number uint64 }

func inodeOf(info fs.FileInfo) inode {
	stat := info.Sys().(*syscall.Stat_t)
	return inode{stat.Dev, stat.Ino}
}

func (s *scanner) scan(ctx context.Context) (err error) {
	switch {
	case s.Stream != nil:
		err = s.listInput(s.Stream, s.StreamName)
	case len(s.Paths) == 0:
		err = errors.New("nothing to send")
	case len(s.Paths) == 1 && isPipe(s.Paths[0]):
		err = s.listInput(&namedPipe{path: s.Paths[0]}, filepath.Base(s.Paths[0]))
	default:
		err = s.listPaths(ctx)
	}
	if err != nil {
		return err
	}
	return s.manifest.closeBatch()
}

func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().Type() == fs.ModeNamedPipe
}

// listInput lists a file if the input can be read again, and otherwise a stream.
func (s *scanner) listInput(input io.Reader, name string) error {
	if err := CheckName(name); err != nil {
		return sourceError(name, err)
	}
	e := entry{kind: kindStream, path: name, mode: 0o644, modified: time.Now()}
	if f, ok := input.(*os.File); ok {
		s.trySeekable(f, &e)
	}
	if e.kind == kindStream {
		s.sources.stream = input
	}
	err := s.manifest.add(e)
	for dir := path.Dir(name); dir != "." && err == nil; dir = path.Dir(dir) {
		err = s.manifest.add(entry{kind: kindDirectory, path: dir, mode: 0o755, modified: e.modified})
	}
	return err
}

func (s *scanner) trySeekable(f *os.File, e *entry) {
	info, err := f.Stat()
	if err != nil {
		return
	}
	if rest, ok := seekableSpan(f, info); ok {
		e.kind = kindFile
		e.modified = info.ModTime()
		e.setSize(rest.size(), info)
		s.sources.input = f
		s.sources.inputBase = rest.start
	}
}

func (e *entry) setSize(size int64, info fs.FileInfo) {
	e.size = size
	e.holes = min(disk.Holes(info), size)
	if size == 0 {
		e.sum = sha256.Sum256(nil)
	}
}

func (s *scanner) listPaths(ctx context.Context) error {
	s.sources.paths = map[string]string{}
	s.firstNames = map[inode]string{}
	names := make([]string, len(s.Paths))
	for i, path := range s.Paths {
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
		if other, taken := s.sources.paths[names[i]]; taken {
			return fmt.Errorf("%q and %q would both arrive as %q; send them apart, or send a directory above them", other, path, names[i])
		}
		s.sources.paths[names[i]] = path
	}
	for _, name := range names {
		// A link that the user names is followed; one within a directory is sent as a link.
		if err := s.visit(ctx, name, os.Stat); err != nil {
			return err
		}
	}
	return nil
}

func sourceError(path string, err error) error {
	return fmt.Errorf("cannot send %q: %w", path, withoutPath(err))
}

func (s *scanner) leaveOut(path, why string) {
	s.Observer.tell(Event{Kind: Notice, Path: path, Detail: "left out: " + why})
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
	nested := strings.Contains(name, "/")
	switch {
	case info.Mode().IsRegular(), disk.IsBlockDevice(info) && !nested:
		err = s.describeFile(&e, path, info, nested)
	case info.IsDir() && slices.Contains(s.within, inodeOf(info)):
		s.leaveOut(path, "it leads back to a directory above it")
		return nil
	case info.IsDir():
		e.kind = kindDirectory
		if err := s.descend(ctx, name, info); err != nil {
			return err
		}
	case info.Mode()&fs.ModeSymlink != 0:
		e.kind = kindLink
		e.target, err = os.Readlink(path)
	case nested:
		s.leaveOut(path, "not a file, directory or link")
		return nil
	default:
		err = errors.New("not a file or directory, nor a block device; send a pipe by itself, and anything else as standard input")
	}
	if replaced := s.AbsoluteLinks == SkipLinks || s.AbsoluteLinks == FollowLinks; replaced && filepath.IsAbs(e.target) {
		return s.replaceLink(ctx, name, path)
	}
	if err == nil {
		err = s.describeMetadata(&e, path, info)
	}
	if err != nil {
		return sourceError(path, err)
	}
	return s.manifest.add(e)
}

// replaceLink lists what an absolute link leads to, or nothing.
func (s *scanner) replaceLink(ctx context.Context, name, path string) error {
	if s.AbsoluteLinks == SkipLinks {
		s.leaveOut(path, "an absolute link")
		return nil
	}
	if _, err := os.Stat(path); err != nil {
		s.leaveOut(path, "the link cannot be followed: "+withoutPath(err).Error())
		return nil
	}
	return s.visit(ctx, name, os.Stat)
}

func (s *scanner) descend(ctx context.Context, name string, info fs.FileInfo) error {
	dir, err := os.Open(s.sources.locate(name))
	if err != nil {
		return sourceError(s.sources.locate(name), err)
	}
	defer dir.Close()
	s.within = append(s.within, inodeOf(info))
	defer func() { s.within = s.within[:len(s.within)-1] }()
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

// describeFile fails for a file that cannot be read, so that this is known before anything is sent.
func (s *scanner) describeFile(e *entry, path string, info fs.FileInfo, nested bool) error {
	if s.HardLinks && info.Sys().(*syscall.Stat_t).Nlink > 1 {
		e.firstName = s.firstName(e.path, inodeOf(info))
	}
	if nested && info.Size() > 0 {
		e.setSize(info.Size(), info)
		return unix.Faccessat(unix.AT_FDCWD, path, unix.R_OK, unix.AT_EACCESS)
	}
	f, err := openForReading(path)
	if err != nil {
		return err
	}
	defer f.Close()
	whole, ok := seekableSpan(f, info)
	if !ok {
		return errFalseLength
	}
	e.setSize(whole.size(), info)
	return nil
}

// firstName returns "" once too many files have several names. Those are sent as copies.
func (s *scanner) firstName(name string, file inode) string {
	if first, seen := s.firstNames[file]; seen || len(s.firstNames) == maxLinked {
		return first
	}
	s.firstNames[file] = name
	if len(s.firstNames) == maxLinked {
		s.Observer.notice("", fmt.Sprintf("%d files have hard links; any further ones arrive as copies", maxLinked))
	}
	return name
}

func (s *scanner) describeMetadata(e *entry, path string, info fs.FileInfo) (err error) {
	if stat := info.Sys().(*syscall.Stat_t); s.Owners {
		e.owner = &owner{user: stat.Uid, group: stat.Gid, special: stat.Mode >> specialShift & 0o7}
	}
	if !s.Attributes || e.kind == kindLink {
		return nil
	}
	e.attributes, err = disk.Attributes(path)
	if len(e.attributes) > maxAttributes || e.textSize() > batchText {
		return errors.New("its extended attributes are too many or too large")
	}
	return err
}
