package domain

import (
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file makes the journal at the top, applies it below, and trims it.

const (
	// ackInterval is how many entries may pass before one asks for an Applied.
	ackInterval = 64
	// maxJournal, for each level below, is far more entries than their requests' credit allows.
	maxJournal = 1 << 16
)

// entering is a partnership's state of the journal beyond its entries.
type entering struct {
	entry    partner.Entry // the decision that is being made
	recorded mcspdu.PDU    // its last PDU
	// relayed names the lower partner's request that is being handled, if any.
	relayed partner.Request

	sinceAck  int         // entries made
	ackDue    mcspdu.Tick // the last entry that asked for an Applied
	acked     partner.Progress
	returning map[partner.ID]bool // see mayNeedJournal; nil once the roster has changed
}

// needsEntry reports whether a PDU from above is part of a decision. A join is none: any provider
// may confirm it, and it does no harm to ask again.
func needsEntry(p mcspdu.PDU) bool {
	_, confirmsJoin := p.(*mcspdu.ChannelJoinConfirm)
	return !confirmsJoin && !concernsLinkOnly(p)
}

func concernsLinkOnly(p mcspdu.PDU) bool {
	switch p.(type) {
	case *mcspdu.PlumbDomainIndication, *mcspdu.CapabilitiesNotificationIndication,
		*mcspdu.DisconnectProviderUltimatum, *mcspdu.RejectMCSPDUUltimatum:
		return true
	}
	return false
}

// records reports whether what happens to the base now belongs in an entry.
func (m *Machine) records() bool { return m.keepsJournal() && !m.partners.repair.rebuilding }

// recordPDU adds a PDU for partners below to the entry.
func (m *Machine) recordPDU(pdu mcspdu.PDU) {
	p := &m.partners
	if !m.records() || pdu == p.recorded || !needsEntry(pdu) {
		return
	}
	p.recorded = pdu
	if octets, err := mcspdu.Append(nil, mcspdu.Version3, pdu); err == nil { // Nor can it be sent.
		p.entry.PDUs = append(p.entry.PDUs, octets)
	}
}

func (m *Machine) recordAttach(id userID) {
	if m.records() {
		m.partners.entry.Attached = append(m.partners.entry.Attached, id)
	}
}

func (m *Machine) recordDetach(id userID) {
	if m.records() {
		m.partners.entry.Detached = append(m.partners.entry.Detached, id)
	}
}

// recordGive notes that a token's state changes, if that begins, alters or ends a give.
func (m *Machine) recordGive(old *token, donor, recipient userID) {
	if !m.records() || (old.recipient == 0 && recipient == 0) {
		return
	}
	e := &m.partners.entry
	e.Gives = append(e.Gives, partner.Give{Token: old.id, Donor: donor, Recipient: recipient})
}

// commit ends a decision, and enters it in the journal unless no partner needs to know.
func (m *Machine) commit() {
	p := &m.partners
	changes := len(p.entry.PDUs) + len(p.entry.Attached) + len(p.entry.Detached) + len(p.entry.Gives) + len(p.entry.Removed)
	if changes == 0 && p.entry.Request.Origin == 0 {
		return
	}
	e := p.entry
	p.entry = partner.Entry{}
	p.recorded = nil
	e.At = p.tick()
	p.sinceAck++
	if e.Sync || p.sinceAck == ackInterval {
		e.Ack = true
		p.sinceAck = 0
	}
	m.enter(&e)
}

// awaitsEntry keeps a PDU from the higher partner until its entry comes, so that a lost
// connection leaves no decision half applied. It reports whether it has.
func (m *Machine) awaitsEntry(up *Link, p mcspdu.PDU) bool {
	switch {
	case !up.inTree() || concernsLinkOnly(p):
		return false
	case up.role == rejoining:
		return true // The Replay will have it.
	case !needsEntry(p):
		return false
	case len(up.unentered) == maxUnentered:
		m.reject(up, p, fault(mcspdu.DiagnosticForbiddenPDUDownward, "is one of over %d with no journal entry", maxUnentered))
	default:
		up.unentered = append(up.unentered, p)
	}
	return true
}

func (m *Machine) entryReceived(e *partner.Entry) {
	up := m.up
	pdus := up.unentered
	up.unentered = nil
	for _, p := range pdus {
		m.dispatch(up, p)
		if up.Ended() {
			return
		}
	}
	m.enter(e)
}

// enter adds an entry whose PDUs have had their effect here, and passes it on.
func (m *Machine) enter(e *partner.Entry) {
	p := &m.partners
	m.tellLower(partner.Note{Entry: e})
	p.observe(e.At)
	p.journal.Add(e)
	p.roster.Apply(e)
	if len(e.Members)+len(e.Removed) > 0 {
		p.returning = nil
	}
	p.store.Outside = p.roster.Outside
	p.marks.NoteEntry(e)
	p.repair.absent = slices.DeleteFunc(p.repair.absent, e.Lists)
	if e.Request.Origin == p.self.ID {
		m.forgetRequests(e.Request.At)
		m.proposalEntered(e)
	}
	if len(e.Removed) > 0 {
		m.releaseRemoved(e.Removed)
	}
	if e.Ack {
		p.ackDue = e.At
		m.acknowledge()
		m.dropLaggard()
	}
}

// releaseRemoved lets 13.6 take its course for the ended links whose partners will not return.
func (m *Machine) releaseRemoved(removed []partner.ID) {
	p := &m.partners
	for _, l := range slices.Clone(p.lower.list) {
		if l.Ended() && slices.Contains(removed, l.peer) {
			p.lower.remove(l)
			l.releaseParked()
			m.release(l, mcspdu.ReasonDomainDisconnected)
			m.commit()
		}
	}
	m.acknowledge()
}

// acknowledge passes it up if the whole subtree has applied more of the journal.
func (m *Machine) acknowledge() {
	p := &m.partners
	progress := partner.Progress{Entry: p.ackDue, Synced: p.ackDue}
	for _, l := range p.lower.list {
		if m.mayNeedJournal(l) {
			progress.Entry = min(progress.Entry, l.acked.Entry)
		}
		progress.Synced = l.synced(progress.Synced)
	}
	progress.Entry = max(progress.Entry, p.acked.Entry)
	progress.Synced = max(progress.Synced, p.acked.Synced)
	if progress == p.acked {
		return
	}
	p.acked = progress
	if m.keepsJournal() {
		m.stabilize(partner.Stable{Progress: progress})
	} else {
		m.tell(partner.Note{Applied: &partner.Applied{Epoch: p.epoch, Progress: progress}}, m.up)
	}
}

// mayNeedJournal reports whether a lower link leads to a partner that could return by another way.
// One that cannot gets every entry on this link, or none ever again.
func (m *Machine) mayNeedJournal(l *Link) bool {
	p := &m.partners
	if p.returning == nil {
		p.returning = p.roster.LeadToReturning()
	}
	return p.returning[l.peer]
}

// stabilize forgets what every partner has had, and passes the word on.
func (m *Machine) stabilize(s partner.Stable) {
	p := &m.partners
	m.tellLower(partner.Note{Stable: &s})
	for _, upTo := range s.Uniform {
		p.store.Trim(upTo)
	}
	if departures := partner.DeparturesIn(p.journal.Trim(s.Entry)); len(departures) > 0 {
		p.store.Forget(departures)
		p.marks.Drop(departures.Follow)
	}
	m.finishProposals(func(pr *proposal) bool { return pr.isDone(s.Progress) })
}

// dropLaggard disconnects a partner that takes entries and never says that it has applied them.
// The limit grows with the height, so that the provider next to it acts first.
func (m *Machine) dropLaggard() {
	p := &m.partners
	limit := maxJournal * (m.Height() - 1)
	if limit == 0 || len(p.journal.Entries) <= limit {
		return
	}
	oldest := p.journal.Entries[len(p.journal.Entries)-limit].At
	for _, l := range slices.Clone(p.lower.list) {
		if m.mayNeedJournal(l) && l.acked.Entry < oldest {
			m.Disconnect(l, mcspdu.ReasonProviderInitiated, fmt.Errorf("%w: it is over %d journal entries behind", ErrStalled, limit))
		}
	}
}
