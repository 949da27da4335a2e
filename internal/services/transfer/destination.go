package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// A destination is where a receiver puts what it gets: a directory, a device or a pipe. It
// outlives sessions. One goroutine at a time uses it, and the methods that take a context
// may take long.
type destination interface {
	// begin starts a session. It may replace *id with the identity of an earlier receiver.
	begin(c *call, id *identity) error
	// examine gives each item a sink, or a verdict. Those that come last need neither.
	examine(ctx context.Context, items []*item)
	// commit checks items whose sinks are whole, and gives each a verdict unless it must be
	// sent again.
	commit(ctx context.Context, items []*item)
	// complete gives their verdicts to items that come last.
	complete(ctx context.Context, items []*item, anyFailed bool)
	// sync puts on disk whatever has a verdict.
	sync() error
	// end closes a session that has begun. With tidy set, nothing of it is to be resumed.
	end(tidy bool)
	close() error
}

// A sink takes the content of one file. Its methods run on the receiver's goroutine, and
// each does a bounded amount of work.
type sink interface {
	// held returns the parts that need not be sent.
	held() spans
	// put takes what the sink lacks of x.
	put(x disk.Extent) error
	// differs reports whether the sink holds the start of the file, with another digest.
	differs(length int64, sum digest) (bool, error)
	// restart is called if it does. It returns a sink that holds nothing, or why there is none.
	restart() (sink, error)
	// flush writes what is buffered, and pause lets go of open files too.
	flush() error
	pause() error
	// discard throws away what the sink has been given.
	discard()
}

func openDestination(ctx context.Context, cfg *ReceiveConfig) (destination, error) {
	if cfg.Output != nil {
		return &oneFile{destination: newPipe(ctx, cfg.Output), name: "-"}, nil
	}
	if cfg.To == "" {
		if err := os.MkdirAll(cfg.Dir, 0o777); err != nil {
			return nil, err
		}
		return openTree(cfg, cfg.Dir, fmt.Sprint(statePrefix, cfg.Channel))
	}
	d, err := openPath(ctx, cfg)
	return &oneFile{destination: d, name: filepath.Base(cfg.To)}, err
}

// openPath chooses by what is at the path.
func openPath(ctx context.Context, cfg *ReceiveConfig) (destination, error) {
	dir, name := filepath.Split(cfg.To)
	info, err := statTarget(cfg.To)
	switch {
	case errors.Is(err, fs.ErrNotExist) && name != "", err == nil && info.Mode().IsRegular():
		if err := CheckName(name); err != nil {
			return nil, err
		}
		return openTree(cfg, dir+".", fmt.Sprint(statePrefix, cfg.Channel, "-", stem(name)))
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, errors.New("it is a directory; --dir receives into one")
	case info.Mode()&fs.ModeDevice != 0 && !cfg.Force && cfg.To != os.DevNull:
		return nil, errors.New("it is a device, and what it holds would be lost; add --force to write it")
	case disk.IsBlockDevice(info):
		return openDevice(cfg)
	}
	return openPipe(ctx, cfg)
}

// statTarget follows a link only if the system has made it, as in /dev/disk/by-id.
func statTarget(path string) (fs.FileInfo, error) {
	info, err := os.Lstat(path)
	if err != nil || info.Mode()&fs.ModeSymlink == 0 {
		return info, err
	}
	if !isSystemDirectory(filepath.Dir(path)) {
		return nil, errors.New("it is a link, and nothing is written through one; name what it leads to")
	}
	info, err = os.Stat(path)
	if err != nil || info.Mode().IsRegular() {
		return nil, errors.New("it is a link to no device or pipe; name a file itself, or - for standard output")
	}
	return info, nil
}

func isSystemDirectory(dir string) bool {
	resolved, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return false
	}
	info, err := os.Stat(resolved)
	ofSystem := strings.HasPrefix(resolved+"/", "/dev/") || strings.HasPrefix(resolved, "/proc/")
	return err == nil && ofSystem && info.Mode().Perm()&0o022 == 0
}

// oneFile lets a destination have a transfer's only file, under a name of the receiver's choice.
type oneFile struct {
	destination
	name  string
	files int64  // in this session's transfer
	taken string // the path of the one that it has seen
}

func (o *oneFile) begin(c *call, id *identity) error {
	o.files = c.files
	o.taken = ""
	return o.destination.begin(c, id)
}

func (o *oneFile) examine(ctx context.Context, items []*item) {
	for _, it := range items {
		switch {
		case o.files != 1:
			it.fail(fmt.Errorf("the sender offers %d files, and recv --to takes one; use --dir", o.files))
		case !it.hasData():
			it.verdict = skipped
		case o.taken != "" && o.taken != it.offered, it.isFurtherName():
			it.fail(errors.New("the sender offers more files than it has announced"))
		default:
			o.taken = it.offered
			it.path = o.name
			it.firstName = ""
			o.destination.examine(ctx, []*item{it})
		}
	}
}
