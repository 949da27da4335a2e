package transfer

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Metadata says what more than modes and times is kept. Each must be set at both ends.
type Metadata struct {
	// Owners are kept by their numbers, and with them the set-id and sticky bits.
	Owners bool
	// Attributes are the extended ones of files and directories, ACLs among them.
	Attributes bool
}

// apply gives a file or directory its owner, attributes and mode. The order matters, since a
// change of owner clears capabilities and set-id bits. Unless the owner is kept, the mode
// gets the inherited bits too.
func (m Metadata) apply(f *os.File, e *entry, inherited uint32) error {
	special := inherited
	if m.Owners && e.owner != nil {
		if err := f.Chown(int(e.owner.user), int(e.owner.group)); err != nil {
			return ownerError(e.owner, err)
		}
		special = e.owner.special << specialShift
	}
	if m.Attributes {
		for _, a := range e.attributes {
			if err := unix.Fsetxattr(int(f.Fd()), a.Name, a.Value, 0); err != nil {
				return fmt.Errorf("cannot set the attribute %q: %w", a.Name, err)
			}
		}
	}
	return unix.Fchmod(int(f.Fd()), uint32(e.mode)|special)
}

// applyToLink gives a symbolic link its owner and time.
func (m Metadata) applyToLink(dir *os.File, name string, e *entry) error {
	if m.Owners && e.owner != nil {
		if err := unix.Fchownat(int(dir.Fd()), name, int(e.owner.user), int(e.owner.group), unix.AT_SYMLINK_NOFOLLOW); err != nil {
			return ownerError(e.owner, err)
		}
	}
	return setTime(dir, name, e.modified)
}

func ownerError(o *owner, err error) error {
	return fmt.Errorf("cannot give it the owner %d:%d: %w", o.user, o.group, withoutPath(err))
}

func setTime(dir *os.File, name string, modified time.Time) error {
	stamp, err := unix.TimeToTimespec(modified)
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(int(dir.Fd()), name, []unix.Timespec{{Nsec: unix.UTIME_OMIT}, stamp}, unix.AT_SYMLINK_NOFOLLOW)
}
