package transfer

import (
	"crypto/sha256"
	"io/fs"
	"math"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

const (
	// maxAttributes bounds the extended attributes of one entry.
	maxAttributes = 256
	// maxLinked bounds the files of a transfer that have several names. Both ends remember each.
	maxLinked = 1 << 17
)

type entryKind uint8

const (
	kindFile entryKind = iota
	kindDirectory
	kindLink
	kindStream // a file whose size and digest follow its data
)

// A digest is a SHA-256. The zero value stands for one that is not known yet.
type digest [sha256.Size]byte

func (d digest) known() bool { return d != digest{} }

// An entry is a name in a transfer. A directory comes after all that it holds.
type entry struct {
	kind     entryKind
	path     string
	mode     fs.FileMode // permissions only
	modified time.Time
	size     int64
	sum      digest
	target   string
	details
}

// details are what a receiver of the first release is not told of an entry.
type details struct {
	holes      int64 // how much of the size takes no space at the sender
	owner      *owner
	firstName  string // set if the transfer may have further names for the same file
	attributes []disk.Attribute
}

// specialShift is how far up in a mode the special bits of an [owner] lie.
const specialShift = 9

// An owner comes with the bits of the mode that are safe only for that owner.
type owner struct {
	user, group uint32
	special     uint32 // set-user-id, set-group-id and sticky, as the first digit of chmod
}

func (e *entry) hasData() bool { return e.kind == kindFile || e.kind == kindStream }

// isFurtherName reports whether the entry is a hard link to an earlier one.
func (e *entry) isFurtherName() bool { return e.firstName != "" && e.firstName != e.path }

// unsummed reports whether the entry is a file whose digest is yet to be computed.
func (e *entry) unsummed() bool { return e.kind == kindFile && !e.sum.known() }

// length is how many offsets the entry takes up.
func (e *entry) length() int64 {
	if e.kind == kindStream {
		return maxOffset
	}
	return e.size
}

// spaceSaved is how much of the entry's size needs no space at a receiver.
func (e *entry) spaceSaved() int64 {
	if e.isFurtherName() {
		return e.size
	}
	return e.holes
}

// textSize is the part of the entry's encoding that has no fixed bound.
func (e *entry) textSize() int {
	size := len(e.path) + len(e.target) + len(e.firstName)
	for _, a := range e.attributes {
		size += len(a.Name) + len(a.Value)
	}
	return size
}

func (e *entry) fields(c *codec) {
	number(c, &e.kind, kindStream)
	c.text(&e.path)
	number(c, &e.mode, fs.ModePerm)
	c.time(&e.modified)
	switch e.kind {
	case kindFile:
		number(c, &e.size, maxOffset)
		c.octets(e.sum[:])
	case kindLink:
		c.text(&e.target)
	case kindDirectory, kindStream:
	}
}

func (e *entry) hasDetails() bool {
	return e.holes > 0 || e.owner != nil || e.firstName != "" || len(e.attributes) > 0
}

func (e *entry) detailFields(c *codec) {
	number(c, &e.holes, e.size)
	c.text(&e.firstName)
	c.require(e.firstName == "" || e.kind == kindFile)
	owned := e.owner != nil
	c.flag(&owned)
	if owned && c.reading {
		e.owner = new(owner)
	}
	if owned {
		// To chown, the highest id means no change.
		number(c, &e.owner.user, math.MaxUint32-1)
		number(c, &e.owner.group, math.MaxUint32-1)
		number(c, &e.owner.special, 0o7)
	}
	list(c, &e.attributes, maxAttributes, func(a *disk.Attribute) {
		c.text(&a.Name)
		c.blob(&a.Value, disk.MaxAttribute)
	})
}
