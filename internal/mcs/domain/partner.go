package domain

import (
	"errors"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// This file has the links between partners, and leads from each kind of note to its handler.
// Package partner explains the whole.

const (
	// maxNote bounds a note, and maxRepairNote one that may have all the data under way.
	maxNote       = 16 << 20
	maxRepairNote = 1 << 30
	// maxUnentered bounds the PDUs of one journal entry. No decision has more than one for each id.
	maxUnentered = 1 << 17
	// maxTick is the most that a peer can put the clock forward to, so that it never wraps.
	maxTick = 1 << 62
)

// ErrSilent is wrapped by the cause for ending a connection on which nothing comes.
var ErrSilent = errors.New("the peer is silent")

// A role is the part that a link has in the tree of partners.
type role uint8

const (
	stranger  role = iota // none: it follows 13.6
	candidate             // both ends are willing, but the lower one has had no Welcome, and no data passes
	rejoining             // it leads to or from an orphan, and carries only notes until the Replay
	partnered
)

// A partnership is a machine's part in the tree of partners.
type partnership struct {
	identity
	epoch   partner.RoundID
	clock   mcspdu.Tick
	roster  partner.Roster
	journal partner.Journal
	store   *partner.Store
	marks   partner.Marks

	// lower has the rejoining and partnered links below. A partnered one stays when it has
	// ended, until the top has decided what becomes of those beyond it.
	lower   linkSet
	former  []*Link // that a repair has replaced, and whose holds wait for its end
	exposed int     // links that make this provider partner.Member.Exposed

	entering
	requests  ring.Queue[request] // of this provider's own, but for joins, that the journal has yet to show
	decided   mcspdu.Tick         // the last of its own that the journal has shown
	abandoned tally[join]         // see abandonRequests
	proposals []*proposal
	announced partner.Member // this provider, as it last proposed itself

	orphan *orphan
	repair repair
	doubt  doubt
}

// An identity outlasts the loss of the whole domain.
type identity struct {
	self    partner.Member // without Parent and Exposed
	leaving bool           // see Machine.AnnounceLeaving
	retired bool
	rounds  uint64 // that it has led
	losses  uint64
}

// linkPartner is a link's part in the tree of partners.
type linkPartner struct {
	role   role
	peer   partner.ID
	joiner partner.Joiner
	parked []*credit.Hold
	fate   partner.Fate // of the peer, once the link has ended

	// Of the upward link.
	unentered []mcspdu.PDU // that wait for their journal entry
	release   *partner.Release
	dissolved bool // its end is to be as 13.6 says

	// Of a lower link.
	request   partner.Request // names the next PDU
	acked     partner.Progress
	syncedBy  mcspdu.Tick // any entry from here on follows the data that it has been sent
	enlisting []partner.Member

	// Of a stranger below.
	clock     mcspdu.Tick // of its last data
	heard     bool        // it has been sent something since, or made a request
	undecided mcspdu.Tick // of its last request that its data has to wait for
	unsynced  bool        // it has sent data since its last sync
	syncing   bool
}

func newPartnership(id identity) partnership {
	id.rounds++
	return partnership{
		identity: id, epoch: partner.RoundID{Leader: id.self.ID, Number: id.rounds},
		roster: partner.NewRoster([]partner.Member{id.self}, nil, nil), announced: id.self, store: new(partner.Store),
	}
}

// OfferPartnership says that both ends of a pending link, which is to be bound in an island,
// have agreed on wire.Features.Repair.
func (l *Link) OfferPartnership() {
	if l.state == pending && l.version == mcspdu.Version3 && l.m.partners.self.ID != 0 {
		l.role = candidate
	}
}

// Partner returns the id of the partner at the other end, or 0.
func (l *Link) Partner() partner.ID { return l.peer }

// SetPartner changes all that the roster says of this provider, but for its id and its place.
func (m *Machine) SetPartner(self partner.Member) {
	self.ID = m.partners.self.ID
	m.partners.self = self
	m.partners.leaving = false
	m.partners.retired = false
	m.announceSelf()
}

// AnnounceLeaving tells the partners to wait for this provider in no later repair. It still
// takes part in those that have not heard, until [Machine.Retire].
func (m *Machine) AnnounceLeaving() {
	m.partners.leaving = true
	m.announceSelf()
}

// Expected reports whether the partners are waiting for this provider, or would in a repair.
func (m *Machine) Expected() bool {
	self, _ := m.partners.roster.Member(m.partners.self.ID)
	return m.Repairing() || (self.Returns && m.hasPartners())
}

// Retire says that this provider is closing, and will look for no other parent. If it has not handed over,
// the partners below it are sent on all at once, so that one round serves for them all.
func (m *Machine) Retire() {
	p := &m.partners
	p.retired = true
	if p.orphan != nil && p.orphan.leads {
		m.eradicate() // No orphan could call it.
		return
	}
	m.AnnounceLeaving()
	if !m.keepsJournal() {
		_ = m.Drain() // If it cannot, they will take the end of their connections for a loss.
	}
}

// A Tree is what a provider knows of its partners.
type Tree struct {
	Self    partner.Member
	Members []partner.Member // with Self
	Epoch   partner.RoundID
	// Repairing says that the tree has lost a connection, and that Members may be out of date.
	Repairing bool
}

// Tree returns the tree of partners.
func (m *Machine) Tree() Tree {
	p := &m.partners
	self, _ := p.roster.Member(p.self.ID)
	return Tree{Self: self, Members: slices.Clone(p.roster.Members), Epoch: p.epoch, Repairing: m.Repairing()}
}

// Losses counts the times that this provider has lost its higher provider, and been left with
// no gateway but itself.
func (m *Machine) Losses() uint64 { return m.partners.losses }

// parks reports whether data for the link has to wait for a repair.
func (l *Link) parks() bool {
	return l.role == rejoining || (l.role == partnered && l.state == draining)
}

// carriesData reports whether the link can be sent data now.
func (l *Link) carriesData() bool {
	return l.state == bound && (l.role == stranger || l.role == partnered)
}

// Park takes over a reference to the hold on data that the peer may lack. If the peer is a partner,
// that data's first partner must keep it for as long as a repair may need it.
func (l *Link) Park(h *credit.Hold) {
	repeated := len(l.parked) > 0 && l.parked[len(l.parked)-1] == h
	if !l.parks() || l.state == ended || repeated {
		h.Release()
		return
	}
	l.parked = append(l.parked, h)
}

func (l *Link) releaseParked() {
	for _, h := range l.parked {
		h.Release()
	}
	l.parked = nil
}

// inTree reports whether the link is rejoining or partnered.
func (l *Link) inTree() bool { return l.role == rejoining || l.role == partnered }

// keepsJournal reports whether this provider makes the journal's entries. It is the top, or
// else no partner is above it.
func (m *Machine) keepsJournal() bool { return m.up == nil || !m.up.inTree() }

func (m *Machine) hasPartners() bool { return !m.keepsJournal() || len(m.partners.lower.list) > 0 }

func (p *partnership) tick() mcspdu.Tick {
	p.clock++
	return p.clock
}

func (p *partnership) observe(t mcspdu.Tick) {
	p.clock = max(p.clock, min(t, maxTick))
}

// tell sends a note on some links.
func (m *Machine) tell(n partner.Note, links ...*Link) {
	var pieces []mcspdu.PDU
	for _, l := range links {
		if l.state != bound {
			continue
		}
		if pieces == nil {
			pieces = n.Pieces(m.params.MaxMCSPDUSize)
		}
		for _, piece := range pieces {
			l.sendControl(piece)
		}
	}
}

// tellLower sends a note to every partner directly below. One that is rejoining passes over
// the notes that are not for it.
func (m *Machine) tellLower(n partner.Note) { m.tell(n, m.partners.lower.list...) }

// takePiece takes in a non-standard PDU. 13.11: this provider knows no others than its
// partners' notes, and cannot tell where one should go.
func (m *Machine) takePiece(from *Link, p *mcspdu.NonStandard, hold *credit.Hold) {
	if from.role == stranger || !partner.IsPiece(p) {
		return
	}
	limit := maxNote
	if from.upward || (from.inTree() && m.partners.repair.frozen) {
		limit = maxRepairNote
	}
	n, err := from.joiner.Add(p, limit)
	switch {
	case err != nil:
		m.reject(from, p, fault(mcspdu.DiagnosticInvalidPEREncoding, "is faulty: %v", err))
	case n == nil:
	case from.upward:
		m.noteFromAbove(n)
	case n.Found != nil && m.merge == nil:
		m.noteFromBelow(from, n) // A repair waits for it.
	default:
		m.take(input{from: from, note: n, hold: hold})
	}
}

func (m *Machine) noteFromAbove(n *partner.Note) {
	up := m.up
	switch {
	case up.role == candidate:
		if n.Welcome != nil && m.merge != nil && m.merge.enlisting {
			m.welcomed(n.Welcome)
		}
	case n.Freeze != nil:
		m.freeze(*n.Freeze)
	case n.Replay != nil:
		m.replay(n.Replay)
	case n.Dismiss != nil:
		m.dismiss(n.Dismiss)
	case up.role == rejoining:
	case n.Entry != nil:
		m.entryReceived(n.Entry)
	case n.Joined != nil:
		m.partners.marks.Raise(n.Joined...)
	case n.Stable != nil:
		m.stabilize(*n.Stable)
	case n.Welcome != nil:
		m.welcomed(n.Welcome)
	case n.Thaw != nil:
		m.thaw(*n.Thaw)
	case n.Release != nil:
		up.release = n.Release
	case n.Dissolve:
		up.dissolved = true
	}
}

// maySpeakFor reports whether a lower link leads to a partner, if a note names one as its author.
// The roster cannot tell once an orphan has rejoined.
func (m *Machine) maySpeakFor(l *Link, author partner.ID) bool {
	p := &m.partners
	if author == 0 || author == l.peer || p.repair.reshaped || m.Repairing() {
		return true
	}
	return slices.ContainsFunc(p.roster.Ancestors(author), func(above partner.Member) bool { return above.ID == l.peer })
}

func (m *Machine) noteFromBelow(from *Link, n *partner.Note) {
	switch {
	case from.role == candidate && n.Enlist != nil:
		m.partners.observe(n.Enlist.Clock)
		m.enlist(from, n.Enlist.Members)
	case from.role == candidate && n.Found != nil:
		m.takeOrphan(from, *n.Found)
	case !from.inTree() || !m.maySpeakFor(from, n.Author()):
	case n.Found != nil:
		m.found(*n.Found)
	case n.Lost != nil:
		m.lost(*n.Lost)
	case n.Report != nil:
		m.reportReceived(n.Report)
	case from.role == rejoining:
	case n.Base != nil:
		m.baseReceived(from, n.Base)
	case n.Request != nil:
		from.request = *n.Request
	case n.Entry != nil:
		if n.Entry.Sync {
			from.noteSent() // Data may have turned down before it came here.
		}
		m.passProposal(n.Entry)
	case n.Applied != nil && n.Applied.Epoch == m.partners.epoch:
		from.acked = n.Applied.Progress
		m.acknowledge()
	}
}
