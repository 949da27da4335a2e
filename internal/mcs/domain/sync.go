package domain

import (
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// A terminal asks whether its data has got through with an empty uniform message to itself, which comes
// back behind that data (13.1). Its first partner makes the answer mean that every partner has the data.

func asksSync(d *mcspdu.Data) bool {
	return d.Uniform && d.Channel == channelID(d.Initiator) && len(d.UserData) == 0
}

// sync holds a link's input until every partner has the data that it has sent.
func (m *Machine) sync(l *Link) {
	l.unsynced = false
	l.syncing = true
	m.witness(l)
	m.propose(partner.Entry{Sync: true}, l)
}

// noteSent records that a lower partner has data on the way, which a sync has to wait for.
func (l *Link) noteSent() { l.syncedBy = l.m.partners.journal.Last + 1 }

// synced returns the last entry, up to a tick, behind whose data a sync need not wait for the link.
func (l *Link) synced(upTo mcspdu.Tick) mcspdu.Tick {
	if l.acked.Synced >= l.syncedBy {
		return upTo
	}
	return min(l.acked.Synced, upTo)
}

// doubtTime is how long after a parting a terminal's data may have been sent before it. A gateway
// that wakes from a freeze has yet to read what its terminals wrote meanwhile.
const doubtTime = time.Second

// A doubt lasts from a parting of the tree until doubtTime after its repair.
type doubt struct {
	lasts bool
	users set[userID] // that were attached when it began
	ends  time.Time   // zero until the first Poll after the repair
}

// beginDoubt is for a tree that has been parted. It notes the users whose data is on its way.
func (m *Machine) beginDoubt() {
	d := &m.partners.doubt
	*d = doubt{lasts: true}
	for id := range m.users {
		d.users.add(id)
	}
	for id := range m.partners.store.Senders() {
		m.doubtUser(id)
	}
}

func (m *Machine) doubtUser(id mcspdu.UserID) {
	if u := m.users[id]; u != nil && m.partners.doubt.users.has(id) {
		u.inDoubt = true
	}
}

// timeDoubt ends a doubt that is due, and returns when it next may.
func (m *Machine) timeDoubt(now time.Time) time.Time {
	d := &m.partners.doubt
	switch {
	case !d.lasts || m.Repairing():
		return time.Time{}
	case d.ends.IsZero():
		d.ends = now.Add(doubtTime)
	case !now.Before(d.ends):
		*d = doubt{}
	}
	return d.ends
}

// markIfInDoubt returns the PDUs that ask for a sync, with a mark if the answer has to be no.
func (m *Machine) markIfInDoubt(from *Link, pdus []mcspdu.Data) []mcspdu.Data {
	u := m.userOn(from, pdus[0].Initiator)
	if u == nil || !u.inDoubt {
		return pdus
	}
	u.inDoubt = false
	marked := keep(pdus)
	marked[0].Extra = new(mcspdu.DataExtra)
	marked[0].Extra.NonStandard = []mcspdu.NonStandardParameter{{Key: partner.KeyInDoubt}}
	return marked
}
