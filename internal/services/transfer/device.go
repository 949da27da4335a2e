package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// A device is a block device that is written in place. Its checkpoint lies elsewhere.
type device struct {
	*disk.Device
	path      string
	home      *os.Root // holds the state directory
	stateName string
	state     *stateDir
	written   bool // the session has checked a whole image
}

func openDevice(cfg *ReceiveConfig) (*device, error) {
	node, err := filepath.EvalSymlinks(cfg.To)
	if err != nil {
		return nil, err
	}
	d := &device{path: cfg.To, stateName: fmt.Sprint(statePrefix, cfg.Channel, "-", stem(node))}
	d.home, err = openStateHome(cfg.StateDir)
	if err != nil {
		return nil, fmt.Errorf("its checkpoint cannot be kept in %q (%s); name another place with --state-dir", cfg.StateDir, withoutPath(err).Error())
	}
	d.Device, err = disk.Claim(cfg.To)
	if err != nil {
		return nil, errors.Join(withoutPath(err), d.home.Close())
	}
	return d, nil
}

func openStateHome(dir string) (*os.Root, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	return openWritable(dir)
}

func (d *device) begin(_ *call, id *identity) (err error) {
	d.written = false
	// Its home may be open to all, as /var/tmp is.
	if err := d.home.Mkdir(d.stateName, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := d.home.Lstat(d.stateName)
	if err != nil {
		return err
	}
	if !info.IsDir() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return fmt.Errorf("%s is not a directory of this user's; remove it", filepath.Join(d.home.Name(), d.stateName))
	}
	d.state, err = openState(d.home, d.stateName, id)
	return err
}

func (d *device) examine(ctx context.Context, items []*item) {
	for _, it := range items {
		if it.size > d.Size() {
			it.fail(fmt.Errorf("%s is too small: it holds %d bytes, and the image has %d", d.path, d.Size(), it.size))
			continue
		}
		p := &partial{entry: it.entry, state: d.state, device: d.Device}
		it.sink = p
		it.err = p.resume(ctx)
	}
}

// commit reads the whole image back from the device.
func (d *device) commit(ctx context.Context, items []*item) {
	for _, it := range items {
		it.judgePartial(ctx, d.check(ctx, it.entry))
		d.written = it.verdict == received
		if !d.written && ctx.Err() == nil {
			it.sink.discard()
		}
	}
}

func (d *device) check(ctx context.Context, e *entry) error {
	if err := d.Settle(); err != nil {
		return err
	}
	f, err := d.Open()
	if err != nil {
		return err
	}
	defer f.Close()
	var running runningSum
	if err := running.readTo(ctx, f, e.size); err != nil {
		return err
	}
	if running.sum() != e.sum {
		return fmt.Errorf("%w, or %s does not keep what is written to it", errMismatch, d.path)
	}
	return nil
}

func (d *device) complete(context.Context, []*item, bool) {}

func (d *device) sync() error { return nil }

// end has kept even a finished checkpoint until now, for a sender that is started again.
func (d *device) end(tidy bool) {
	if tidy && d.written {
		d.state.discard(filepath.Base(d.path))
	}
	d.state.close(tidy)
}

func (d *device) close() error { return errors.Join(d.Close(), d.home.Close()) }
