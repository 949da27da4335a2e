package transfer

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

var (
	errChanged     = errors.New("the source changed after the send began; send it again")
	errFalseLength = errors.New("its length is not what its file system says; give it as standard input")
)

// sources says where the content of a transfer's entries is found.
type sources struct {
	paths map[string]string // at the sender, by top-level name

	// A transfer of one input has one of these instead.
	input     *os.File // can be read again
	inputBase int64    // where its content begins
	stream    io.Reader
}

func (s *sources) locate(name string) string {
	top, rest, nested := strings.Cut(name, "/")
	if !nested {
		return s.paths[top]
	}
	return s.paths[top] + "/" + rest // filepath.Join would misread a ".." after a link
}

// A source is an entry's content, in a file or on a block device that is open.
type source struct {
	*disk.Reader
	entry   *entry
	file    *os.File
	base    int64
	version disk.Version // when it was opened
}

func (s *sources) open(e *entry) (*source, error) {
	src := &source{entry: e, base: s.inputBase}
	var err error
	if s.input != nil {
		src.file, err = disk.Duplicate(s.input)
	} else {
		src.file, err = openForReading(s.locate(e.path))
	}
	if err != nil {
		return nil, err
	}
	src.Reader = disk.NewReader(src.file, src.base)
	src.version, err = disk.VersionOf(src.file)
	if err != nil {
		return nil, errors.Join(err, src.file.Close())
	}
	return src, nil
}

// openForReading does not block if a pipe has taken the file's place.
func openForReading(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

func (s *source) close() { _ = s.file.Close() } // it was only read

// read fails if the file is no longer as it was listed, which catches most changes early.
func (s *source) read(part span, buffer []byte) (disk.Extent, error) {
	x, readErr := s.Read(part.start, part.end, buffer)
	info, err := s.file.Stat()
	switch {
	case err != nil:
		return x, err
	case !disk.IsBlockDevice(info) && !s.isAsListed(info):
		return x, errChanged
	case errors.Is(readErr, io.EOF):
		return x, errFalseLength
	}
	return x, readErr
}

func (s *source) isAsListed(info fs.FileInfo) bool {
	return info.Mode().IsRegular() && info.Size() == s.base+s.entry.size && info.ModTime().Equal(s.entry.modified)
}

// mayHaveChanged reports whether anything could have been written since the source was opened.
func (s *source) mayHaveChanged() bool {
	now, err := disk.VersionOf(s.file)
	return err != nil || now != s.version
}

// endsAt reports whether f has exactly that many octets. Files of /proc and /sys state
// sizes that they do not have.
func endsAt(f *os.File, size int64) bool {
	from := max(size-1, 0)
	n, _ := f.ReadAt(make([]byte, 2), from)
	return from+int64(n) == size
}

// seekableSpan returns what is left of a file or device that can be read again.
func seekableSpan(f *os.File, info fs.FileInfo) (rest span, ok bool) {
	if !info.Mode().IsRegular() && !disk.IsBlockDevice(info) {
		return span{}, false
	}
	start, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return span{}, false
	}
	end := info.Size()
	if disk.IsBlockDevice(info) {
		end, err = f.Seek(0, io.SeekEnd)
	}
	return span{start, end}, err == nil && start <= end && endsAt(f, end)
}

// A namedPipe is opened by its first Read, since that waits for a writer, and closed by its last.
type namedPipe struct {
	path string
	file *os.File
}

func (p *namedPipe) Read(b []byte) (n int, err error) {
	if p.file == nil {
		p.file, err = os.Open(p.path)
		if err != nil {
			return 0, err
		}
	}
	n, err = p.file.Read(b)
	if err != nil {
		_ = p.file.Close() // it was only read
	}
	return n, err
}
