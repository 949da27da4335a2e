package domain

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/internal/memory/deadline"
)

// This file begins and leads the rounds of a repair, and takes each partner up to its Report.
// rebuild.go has the rest.

// A repair is a partner's part in mending the tree.
type repair struct {
	unreported []partner.Lost
	absent     []partner.ID  // who is known here not to return
	reported   []partner.ID  // and who was, as of this provider's last report
	givenUp    bool          // see partner.Report
	reshaped   bool          // an orphan has rejoined below
	awaited    []awaitedLeaf // at the top

	frozen     bool // strangers' input waits
	id         partner.RoundID
	replayed   bool            // the Replay of that round has been applied
	incomplete bool            // a Replay has taken parts out of the base, and some may have yet to come back
	rebuilding bool            // the base is changing by no one's decision
	round      *partner.Round  // at the leader
	replay     *partner.Replay // the last, for orphans that have missed it
}

// An awaitedLeaf has lost its connection, and the top has yet to decide that it is gone.
type awaitedLeaf struct {
	id  partner.ID
	due time.Time // zero until the next Poll
}

// Repairing reports whether this provider is an orphan, or a repair holds its terminals' input.
func (m *Machine) Repairing() bool { return m.partners.orphan != nil || m.partners.repair.frozen }

// AwaitsPartner reports whether data may be going unacknowledged because a partner's connection has ended.
func (m *Machine) AwaitsPartner() bool {
	return m.Repairing() || len(m.partners.repair.awaited) > 0 || slices.ContainsFunc(m.partners.lower.list, (*Link).parks)
}

// leads reports whether it is for this provider to act on the loss of a partner.
func (m *Machine) leads() bool { return m.keepsJournal() || m.partners.repair.round != nil }

// needsRepair reports whether a loss has left orphans that will call, and that a repair can make whole.
func (m *Machine) needsRepair(loss partner.Lost) bool {
	roster := &m.partners.roster
	subtree := roster.Subtree(loss.Child)
	switch {
	case len(subtree) == 0 || loss.Fate == partner.Excluded || len(roster.Exposed()) > 0:
		return false
	case loss.Fate != partner.Moving:
		subtree = subtree[1:]
	}
	return slices.ContainsFunc(subtree, func(member partner.Member) bool { return member.Returns })
}

// lost passes a loss up, or acts on it.
func (m *Machine) lost(loss partner.Lost) {
	if !m.leads() {
		m.tell(partner.Note{Lost: &loss}, m.up)
		return
	}
	p := &m.partners
	member, listed := p.roster.Member(loss.Child)
	switch round := p.repair.round; {
	case p.retired && loss.Parent == p.self.ID && loss.Fate == partner.Moving && round == nil:
		// It is leaving them to repair the tree without it.
	case round != nil && !round.Replayed:
		if goesOn := round.Lose(loss.Edge); !goesOn {
			m.startRound()
		}
	case !listed || member.Parent != loss.Parent:
	case round != nil || m.needsRepair(loss):
		m.startRound()
	case loss.Fate == partner.Broken && member.Returns && member.Address != "":
		p.repair.awaited = append(p.repair.awaited, awaitedLeaf{id: loss.Child})
	default:
		m.strikeOff(loss.Child)
	}
}

// strikeOff takes a partner and those below it out of the roster.
func (m *Machine) strikeOff(id partner.ID) {
	p := &m.partners
	m.commit()
	if member, _ := p.roster.Member(id); member.Address != "" && p.repair.givenUp {
		p.repair.givenUp = false
		m.beginDoubt()
	}
	for _, gone := range p.roster.Subtree(id) {
		p.entry.Removed = append(p.entry.Removed, gone.ID)
	}
	m.commit()
}

// timeLeaves strikes off the awaited leaves that have not called in time, and returns when it next may.
func (m *Machine) timeLeaves(now time.Time) time.Time {
	r := &m.partners.repair
	for i := range r.awaited {
		r.awaited[i].due = cmp.Or(r.awaited[i].due, now.Add(partner.LeafGrace))
	}
	for len(r.awaited) > 0 && !now.Before(r.awaited[0].due) {
		late := r.awaited[0].id
		r.awaited = r.awaited[1:]
		m.strikeOff(late)
	}
	if len(r.awaited) == 0 {
		return time.Time{}
	}
	return r.awaited[0].due
}

// found passes it up that an orphan has a parent again, or acts on that.
func (m *Machine) found(f partner.Found) {
	p := &m.partners
	p.repair.reshaped = true
	_, listed := p.roster.Member(f.Child)
	switch round := p.repair.round; {
	case f.Child == p.self.ID && m.up != nil && m.up.role == rejoining:
		m.Disconnect(m.up, mcspdu.ReasonProviderInitiated, &DisconnectError{
			Reason: mcspdu.ReasonProviderInitiated, Detail: "it has come to lie below this provider",
		})
	case !m.leads():
		m.tell(partner.Note{Found: &f}, m.up)
	case f.Epoch != p.epoch: // Its parent closes the connection on learning of the new epoch.
	case round != nil && !round.Replayed:
		round.Found(f.Edge)
	case listed && len(p.roster.Exposed()) == 0:
		m.startRound()
	default:
		m.dismiss([]partner.Edge{f.Edge})
	}
}

// dismiss closes those of the connections that begin here, and passes the word on.
func (m *Machine) dismiss(edges []partner.Edge) {
	p := &m.partners
	p.repair.reshaped = false
	m.tellLower(partner.Note{Dismiss: edges})
	for _, l := range slices.Clone(p.lower.list) {
		if slices.Contains(edges, partner.Edge{Parent: p.self.ID, Child: l.peer}) {
			m.refuseOrphan(l, "the domain has given up on it")
		}
	}
}

func (m *Machine) startRound() {
	p := &m.partners
	m.commit()
	p.rounds++
	id := partner.RoundID{Leader: p.self.ID, Number: p.rounds}
	p.repair.round = partner.NewRound(id)
	m.freeze(id)
}

// freeze takes part in a round.
func (m *Machine) freeze(id partner.RoundID) {
	p := &m.partners
	if p.orphan != nil {
		p.orphan.heard = true
	}
	p.repair.frozen = true
	p.repair.id = id
	p.repair.replayed = false
	for _, l := range slices.Clone(m.below.list) {
		if l.enlisting != nil {
			m.postponeEnlist(l)
		}
		if l.exposes() && len(l.users)+l.attaching > 0 {
			m.unbindForRepair(l)
		}
	}
	// The report says all that these would.
	p.repair.unreported = nil
	p.repair.awaited = nil
	m.tellLower(partner.Note{Freeze: &id})
	if p.repair.round == nil {
		report := m.report()
		report.Items = p.store.Items()
		m.tell(partner.Note{Report: report}, m.up)
	}
}

// unbindForRepair ends a link that has come too late for the top to know of it, and that a
// repair could not make whole.
func (m *Machine) unbindForRepair(l *Link) {
	const reason = mcspdu.ReasonProviderInitiated
	m.sendUltimatum(l, reason, &DisconnectError{Reason: reason, Detail: "it joined just as the domain lost a gateway"})
	m.endLower(l, mcspdu.ReasonDomainDisconnected)
}

// report returns this provider's report, without its items.
func (m *Machine) report() *partner.Report {
	p := &m.partners
	p.repair.reported = append(p.repair.reported, p.repair.absent...)
	p.repair.absent = nil
	r := &partner.Report{
		Round: p.repair.id, Member: m.member(), Absent: p.repair.reported, GivenUp: p.repair.givenUp,
		Clock: p.clock, Journal: p.journal, Settled: p.store.Settled(),
	}
	p.announced = r.Member
	for _, l := range p.lower.list {
		if l.state == bound {
			r.Children = append(r.Children, l.peer)
		}
	}
	return r
}

// reportReceived passes a report up, or takes it at the leader. An orphan does not know its new
// parent's id, so the first provider above fills that in.
func (m *Machine) reportReceived(r *partner.Report) {
	p := &m.partners
	if !p.repair.frozen || p.repair.replayed || r.Round != p.repair.id || r.Member.ID == p.self.ID {
		return
	}
	if m.keepsJournal() {
		// The top takes no one's word for its own decisions. It needs only those that it has trimmed.
		unstable := func(e *partner.Entry) bool { return e.At > p.journal.Stable }
		r.Journal = partner.Journal{Entries: slices.DeleteFunc(r.Journal.Entries, unstable)}
	}
	r.Clock = min(r.Clock, maxTick)
	if r.Member.Parent == 0 {
		r.Member.Parent = p.self.ID
	}
	if p.repair.round != nil {
		p.repair.round.Add(r)
	} else {
		m.tell(partner.Note{Report: r}, m.up)
	}
}

// Busy reports whether input since the last [Machine.Poll] has left work for the next.
func (m *Machine) Busy() bool {
	r := &m.partners.repair
	return m.stirred && (m.mayResume || r.round != nil || len(r.unreported)+len(r.awaited) > 0 || m.partners.doubt.lasts)
}

// Poll does what input and time have made due. Its owner calls it after each batch of input, and at
// the deadline that it last returned, which may be the zero time.
func (m *Machine) Poll(now time.Time) time.Time {
	defer func() { m.stirred = false }()
	m.announceStable()
	m.settle()
	due := deadline.Earliest(m.timeLeaves(now), m.timeRejoin(now))
	for {
		m.settle()
		round := m.partners.repair.round
		if round == nil {
			return deadline.Earliest(due, m.timeDoubt(now))
		}
		roundDue := round.Tell(now)
		if moved := m.advanceRound(round); !moved {
			return roundDue
		}
	}
}

// advanceRound takes the leader's next step, and reports whether there was one to take.
func (m *Machine) advanceRound(round *partner.Round) bool {
	if !round.Replayed {
		round.Add(m.report())
	}
	if owing := round.Owing(); len(owing) > 0 {
		if !round.OutOfPatience() {
			return false
		}
		round.Blame(owing)
		m.dismiss(owing)
		return true
	}
	if round.Replayed {
		m.thaw(round.ID)
		return true
	}
	return m.concludeRound(round)
}

// concludeRound is advanceRound once all who are connected have reported.
func (m *Machine) concludeRound(round *partner.Round) bool {
	p := &m.partners
	members := round.Members(p.roster.Members, p.journal.Last)
	strangers := round.Strangers(members)
	switch {
	case slices.ContainsFunc(strangers, func(e partner.Edge) bool { return e.Child == p.self.ID }):
		m.eradicate() // The lost top had given up on this provider.
	case len(strangers) > 0:
		round.Discard(strangers)
		m.dismiss(strangers)
	case round.Awaits(members):
		return false
	default:
		own := m.report()
		own.Items = p.store.Items()
		for i := range own.Items {
			own.Items[i].PDU = bytes.Clone(own.Items[i].PDU) // The store may change during the replay.
		}
		round.Add(own)
		m.replay(round.Conclude(members, m.params.NumPriorities))
	}
	return true
}
