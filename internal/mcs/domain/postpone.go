package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// Input from below waits during a merge (13.5). A stranger's also waits during a repair and during
// its own sync, and its data waits for its requests. What waits is bounded by the quotas of the links, since each input keeps its Hold.

// An input is what a link has given the machine. With no PDU or note it is the link's end.
type input struct {
	from    *Link
	control mcspdu.PDU
	note    *partner.Note
	data    []mcspdu.Data
	reason  mcspdu.Reason
	hold    *credit.Hold
	// entering is set for the data of Machine.Enter.
	entering bool
}

// holdsBack reports whether there is a reason for an input to wait, other than its link's earlier input.
func (m *Machine) holdsBack(in input) bool {
	p, l := &m.partners, in.from
	switch {
	case l.upward:
		return l.role == stranger && p.repair.incomplete
	case m.merge != nil:
		return true
	case l.inTree():
		return false
	}
	return p.repair.frozen || l.syncing || (in.data != nil && l.undecided > p.decided)
}

// Postponing reports whether some input from below has yet to be acted on, or would have to wait.
func (m *Machine) Postponing() bool { return len(m.postponed) > 0 || m.merge != nil || m.Repairing() }

// take acts on input now or later. The caller may reuse the memory of data.
func (m *Machine) take(in input) {
	if in.from.waiting > 0 || m.holdsBack(in) {
		m.postpone(in)
	} else {
		m.act(in)
	}
}

func (m *Machine) act(in input) {
	switch {
	case in.control != nil:
		m.dispatch(in.from, in.control)
	case in.note != nil:
		m.noteFromBelow(in.from, in.note)
	case in.data != nil:
		m.routeData(in)
	default:
		m.release(in.from, in.reason)
		m.commit()
	}
}

func (m *Machine) postpone(in input) {
	in.data = keep(in.data)
	in.hold.Retain()
	in.from.waiting++
	m.postponed = append(m.postponed, in)
}

// keep copies PDUs out of their caller's memory.
func keep(pdus []mcspdu.Data) []mcspdu.Data {
	kept := slices.Clone(pdus)
	for i := range kept {
		if d := &kept[i]; d.Extra == nil {
			d.UserData = slices.Clone(d.UserData)
		} else {
			// Version 3's extensions lie in that memory too. Encoding and decoding
			// copies them, and cannot fail for a PDU that has been decoded once.
			_, _ = mcspdu.DecodeData(mcspdu.Version3, mcspdu.AppendData(nil, mcspdu.Version3, &pdus[i]), d)
			d.Stamp = pdus[i].Stamp
		}
	}
	return kept
}

// takeEnd releases an ended link, behind its input. One that never had a user leaves nothing that
// matters, and so does not wait.
func (m *Machine) takeEnd(l *Link, r mcspdu.Reason) {
	end := input{from: l, reason: r}
	if len(l.users)+len(l.departed) > 0 {
		m.take(end)
		return
	}
	if l.waiting > 0 {
		m.postponed = slices.DeleteFunc(m.postponed, func(in input) bool {
			if in.from == l {
				in.hold.Release()
			}
			return in.from == l
		})
	}
	m.act(end)
}

// settle ends a call of the machine: it acts on the input that need wait no longer, and on what
// has been put off until no handler is running.
func (m *Machine) settle() {
	if m.settling {
		return
	}
	m.settling = true
	for again := true; again; again = m.mayResume {
		if m.mayResume {
			m.resume()
		}
		m.reportLosses()
	}
	m.settling = false
	m.leaveUnjoined()
}

// resume acts on the postponed input, in its order.
func (m *Machine) resume() {
	m.mayResume = false
	inputs := m.postponed
	m.postponed = nil
	var held set[*Link]
	for _, in := range inputs {
		l := in.from
		if l.state != ended && (held.has(l) || m.holdsBack(in)) {
			held.add(l)
			m.postponed = append(m.postponed, in)
			continue
		}
		l.waiting--
		before := l.waiting
		if l.state != ended {
			m.act(in)
		}
		if l.waiting > before {
			held.add(l) // A part of it waits again.
		}
		in.hold.Release()
	}
}
