package partner

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// An Entry is one decision of the top provider. It takes effect whole or not at all.
type Entry struct {
	At      mcspdu.Tick `json:"at,omitempty"`
	Request Request     `json:"request,omitzero"` // that it answers, unless that was the top's own
	// For is the origin of the attach or merge request that it confirms, if a provider outside has decided that.
	For ID `json:"for,omitempty"`
	// PDUs are its confirms and indications, in the encoding of version 3. Those that concern a
	// subtree also go there as they are, just ahead of the entry.
	PDUs [][]byte `json:"pdus,omitempty"`

	// The changes to the roster.
	Attached []mcspdu.UserID `json:"attached,omitempty"`
	Detached []mcspdu.UserID `json:"detached,omitempty"`
	Gives    []Give          `json:"gives,omitempty"`
	Members  []Member        `json:"members,omitempty"`
	Removed  []ID            `json:"removed,omitempty"`

	// Sync makes the entry follow its origin's data, so that the data is everywhere once the entry is.
	Sync bool `json:"sync,omitempty"`
	// Ack asks for an Applied.
	Ack bool `json:"ack,omitempty"`
}

// Lists reports whether the entry adds, changes or removes a partner.
func (e *Entry) Lists(id ID) bool {
	return indexOf(e.Members, id) >= 0 || slices.Contains(e.Removed, id)
}

// A Journal has the entries that some partner may lack.
type Journal struct {
	Entries []*Entry    `json:"entries,omitempty"`
	Last    mcspdu.Tick `json:"last,omitempty"`   // the latest that has been applied here
	Stable  mcspdu.Tick `json:"stable,omitempty"` // every partner has applied those up to here
}

// Add appends an entry.
func (j *Journal) Add(e *Entry) {
	j.Entries = append(j.Entries, e)
	j.Last = e.At
}

// Trim takes out the entries up to a tick, which every partner has applied, and returns them.
func (j *Journal) Trim(stable mcspdu.Tick) []*Entry {
	j.Stable = max(j.Stable, stable)
	n := 0
	for n < len(j.Entries) && j.Entries[n].At <= stable {
		n++
	}
	trimmed := slices.Clone(j.Entries[:n])
	clear(j.Entries[:n])
	j.Entries = j.Entries[n:]
	return trimmed
}
