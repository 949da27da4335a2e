package netcfg

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const journalVersion = 1

var errLocked = errors.New("another running process holds it; give each its own")

// A record lists the changes that would outlive the process.
type record struct {
	Version int `json:"version"`
	// Network names the boot and the namespace in which Index has its meaning.
	Network   string         `json:"network"`
	Index     int            `json:"interface_index,omitempty"`
	Up        bool           `json:"set_up,omitempty"`
	Multicast bool           `json:"set_multicast,omitempty"`
	Routes    []netip.Prefix `json:"routes,omitempty"`
}

func (r *record) empty() bool { return !r.Up && !r.Multicast && len(r.Routes) == 0 }

// A journal keeps a record in a file. Each change is saved before it is made,
// so a crash leaves none unrecorded. The file's lock dies with its process,
// which tells a crashed owner from a running one.
type journal struct {
	file *os.File
	record
}

func openJournal(path string, create bool) (*journal, error) {
	f, err := lockFile(path, create)
	if err != nil {
		return nil, err
	}
	j := &journal{file: f}
	err = json.NewDecoder(f).Decode(&j.record)
	switch {
	case errors.Is(err, io.EOF):
		err = nil
	case err != nil:
		err = fmt.Errorf("it is not a state file; remove it or name another: %w", err)
	case j.Version != journalVersion:
		err = fmt.Errorf("it has version %d and this program reads %d; remove it or name another", j.Version, journalVersion)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if network := networkID(); j.Network != network {
		j.record = record{Version: journalVersion, Network: network}
	}
	return j, nil
}

func lockFile(path string, create bool) (*os.File, error) {
	flags := os.O_RDWR | unix.O_NOFOLLOW
	if create {
		flags |= os.O_CREATE
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return nil, err
		}
	}
	for {
		f, err := os.OpenFile(path, flags, 0o600)
		if err != nil {
			return nil, err
		}
		var st unix.Stat_t
		err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = errLocked
		} else if err == nil {
			err = unix.Fstat(int(f.Fd()), &st)
		}
		if err == nil && st.Nlink > 0 {
			return f, nil
		}
		// With no error, its last owner removed it between the open and the lock.
		if err := errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
}

// save writes in place, since the lock belongs to the inode. One small write is
// whole even if the process is killed, and a reader ignores what follows the
// record. Nothing is synced: the changes do not outlive the kernel either.
func (j *journal) save() error {
	b, err := json.Marshal(j.record)
	if err != nil {
		return err
	}
	n, err := j.file.WriteAt(append(b, '\n'), 0)
	if err != nil {
		return fmt.Errorf("record the change: %w", err)
	}
	return j.file.Truncate(int64(n))
}

// close keeps the file only while something is left to undo.
func (j *journal) close() error {
	if j.empty() {
		return errors.Join(os.Remove(j.file.Name()), j.file.Close())
	}
	return errors.Join(j.save(), j.file.Close())
}

// networkID differs between boots and, from Linux 5.14, between namespaces.
func networkID() string {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	var cookie uint64
	if fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE); err == nil {
		cookie, _ = unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
		_ = unix.Close(fd)
	}
	return fmt.Sprintf("%s/%d", strings.TrimSpace(string(boot)), cookie)
}
