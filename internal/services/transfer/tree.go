package transfer

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// fewSyncs is how many files or directories are synced one by one. More take one sync of
// the file system, where that can be trusted.
const fewSyncs = 8

var (
	errExists      = errors.New("something else has that name already; recv --force replaces it")
	errIsDirectory = errors.New("a directory has that name already; move it away")
	errIsSpecial   = errors.New("a device, pipe or socket has that name; recv --to writes into a device or a pipe")
)

// A tree is a directory as a destination. Every access goes through its root, and none
// through a link.
type tree struct {
	*ReceiveConfig
	root      *os.Root
	stateName string

	// These are of the session.
	state        *stateDir
	trustsSyncfs bool
	unchecked    int64 // the space that the whole transfer needs, until that is checked
	noRoom       error // it does not have that
	linked       map[string]linkedFile

	dirName string // of the directory that was used last
	dir     *os.Root
	dirFile *os.File
	touched map[string]bool // directories not yet synced
	syncErr error           // of those that were synced along the way
}

func openTree(cfg *ReceiveConfig, dir, stateName string) (*tree, error) {
	root, err := openWritable(dir)
	return &tree{ReceiveConfig: cfg, root: root, stateName: stateName, touched: map[string]bool{}}, err
}

func openWritable(dir string) (*os.Root, error) {
	if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
		return nil, err
	}
	return os.OpenRoot(dir)
}

func (t *tree) begin(c *call, id *identity) (err error) {
	t.state, err = openState(t.root, t.stateName, id)
	if err != nil {
		return err
	}
	t.trustsSyncfs = disk.TrustsSyncfs(t.state.dir)
	t.linked = map[string]linkedFile{}
	t.noRoom = nil
	t.unchecked = 0
	if c.batches > 1 {
		t.unchecked = c.bytes - c.holes
	}
	return nil
}

func (t *tree) end(tidy bool) { t.state.close(tidy) }

func (t *tree) close() error { return t.root.Close() }

// examine finds out what is on disk already, and makes the symbolic links.
func (t *tree) examine(ctx context.Context, items []*item) {
	defer t.leave()
	if t.unchecked > 0 {
		t.noRoom = t.checkWhole(ctx, t.unchecked)
		t.unchecked = 0
	}
	room := t.room()
	for _, it := range items {
		switch {
		case ctx.Err() != nil:
			return
		case t.noRoom != nil:
			it.fail(t.noRoom)
		case it.comesLast():
		case it.kind == kindLink:
			t.examineLink(ctx, it)
		default:
			t.examineFile(ctx, it, &room)
			t.noteLinked(it)
		}
	}
}

func (t *tree) examineFile(ctx context.Context, it *item, room *room) {
	if it.unsummed() && t.mayHold(it.entry) {
		it.sink = &existing{entry: it.entry, tree: t}
		return
	}
	same, err := t.holds(ctx, it.entry, new(runningSum))
	if err != nil || same {
		t.concludePresent(it, err)
		return
	}
	p := &partial{entry: it.entry, state: t.state}
	it.err = p.resume(ctx)
	if err := room.reserve(p); err != nil {
		it.fail(err)
		return
	}
	it.sink = p
}

func (t *tree) concludePresent(it *item, err error) {
	it.conclude(present, err)
	if err == nil {
		t.state.discard(it.path)
	}
}

// occupant returns what has an entry's name, or nil. It fails for what not even Force replaces.
func (t *tree) occupant(e *entry) (fs.FileInfo, error) {
	if err := t.enter(path.Dir(e.path)); err != nil {
		return nil, err
	}
	info, err := t.dir.Lstat(path.Base(e.path))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, errIsDirectory
	case !info.Mode().IsRegular() && info.Mode()&fs.ModeSymlink == 0:
		return nil, errIsSpecial
	}
	return info, nil
}

// mayHold reports whether a file of the entry's name and size is there, and no attempt has
// begun to replace it.
func (t *tree) mayHold(e *entry) bool {
	info, _ := t.occupant(e) // holds reports the error
	if info == nil || !info.Mode().IsRegular() || info.Size() != e.size {
		return false
	}
	_, err := t.state.Lstat(stem(e.path) + checkpointSuffix)
	return err != nil || !t.Force
}

// holds reports whether the file or link is there already. It fails if something else is, and
// may not be replaced. For a file, running is the digest of what has been read of it.
func (t *tree) holds(ctx context.Context, e *entry, running *runningSum) (same bool, err error) {
	info, err := t.occupant(e)
	switch {
	case info == nil:
		return false, err
	case e.kind == kindStream && info.Mode().IsRegular():
		return false, nil // known only at its end
	case e.kind == kindLink && info.Mode()&fs.ModeSymlink != 0:
		var target string
		target, err = t.dir.Readlink(path.Base(e.path))
		same = target == e.target
	case e.kind == kindFile && e.sum.known() && info.Mode().IsRegular() && info.Size() == e.size:
		same, err = t.compare(ctx, e, running)
	}
	if err == nil && !same && !t.Force {
		err = errExists
	}
	return same, err
}

// compare also brings an identical file's metadata up to date, if forced.
func (t *tree) compare(ctx context.Context, e *entry, running *runningSum) (bool, error) {
	name := path.Base(e.path)
	f, err := t.dir.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		if t.Force {
			return false, nil // it need not be read to be replaced
		}
		return false, err
	}
	defer f.Close()
	if err := running.readTo(ctx, f, e.size); err != nil || running.sum() != e.sum {
		return false, err
	}
	t.touch(t.dirName) // a receiver that was killed may have left the name unsynced
	if t.Force {
		err = errors.Join(t.apply(f, e, 0), setTime(t.dirFile, name, e.modified))
	}
	return true, err
}

// commit checks whole files, puts them on disk together, and then names them.
func (t *tree) commit(ctx context.Context, items []*item) {
	defer t.leave()
	var written []*item
	for _, it := range items {
		if x, ok := it.sink.(*existing); !ok {
			written = append(written, it)
		} else if same, err := t.holds(ctx, it.entry, &x.running); same || err != nil {
			t.concludePresent(it, err)
		}
	}
	together := len(written) > fewSyncs && t.trustsSyncfs
	errs := make([]error, len(written))
	for i, it := range written {
		errs[i] = it.sink.(*partial).finish(ctx, t.Metadata, !together)
	}
	var syncErr error
	if together {
		syncErr = t.state.syncAll()
	}
	for i, it := range written {
		t.name(ctx, it, cmp.Or(errs[i], syncErr))
	}
	for _, it := range items {
		t.noteLinked(it)
	}
}

// name puts a file in its place, unless its check has failed.
func (t *tree) name(ctx context.Context, it *item, err error) {
	p := it.sink.(*partial)
	if err == nil {
		err = t.place(p.dataName(), it.entry)
	}
	it.judgePartial(ctx, err)
	if errors.Is(it.err, errExists) {
		if same, _ := t.holds(ctx, it.entry, new(runningSum)); same { // if this fails, errExists is still reported
			it.verdict = present
			it.err = nil
		}
	}
	interrupted := err != nil && ctx.Err() != nil
	leavesNothing := it.verdict == received && !p.checkpointed()
	if !interrupted && !leavesNothing {
		p.discard()
	}
}

// complete makes the hard links, and gives the directories their metadata.
func (t *tree) complete(ctx context.Context, items []*item, anyFailed bool) {
	defer t.leave()
	for _, it := range items {
		if it.kind == kindDirectory {
			it.conclude(received, t.finishDirectory(it.entry, anyFailed))
		} else {
			it.conclude(t.addName(ctx, it.entry))
		}
		anyFailed = anyFailed || it.verdict == failed
	}
}

// place gives an entry's name to a file or link that is ready in the state directory.
func (t *tree) place(source string, e *entry) error {
	if err := t.enter(path.Dir(e.path)); err != nil {
		return err
	}
	t.touch(t.dirName)
	from := int(t.state.dir.Fd())
	to := int(t.dirFile.Fd())
	name := path.Base(e.path)
	if t.Force {
		if _, err := t.occupant(e); err != nil {
			return err
		}
		return unix.Renameat(from, source, to, name)
	}
	err := unix.Renameat2(from, source, to, name, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) {
		// As on NFS. A hard link refuses to replace too.
		err = unix.Linkat(from, source, to, name, 0)
		if err == nil {
			err = t.state.Remove(source)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return errExists
	}
	return err
}
