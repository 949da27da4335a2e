package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// rejectOverhead is the most that a RejectMCSPDUUltimatum adds to the octets it
// returns, in any version.
const rejectOverhead = 16

// Drop ends a link whose transport is gone or whose set-up failed (13.6). It
// does nothing to a link that has ended.
func (m *Machine) Drop(l *Link) {
	if !l.Ended() {
		l.fate = partner.Broken
		m.end(l, mcspdu.ReasonDomainDisconnected)
	}
}

// Disconnect sends a DisconnectProviderUltimatum (11.15), closes the link's Output
// with cause, and ends the link.
func (m *Machine) Disconnect(l *Link, r mcspdu.Reason, cause error) {
	if l.Ended() {
		return
	}
	l.fate = m.fateOf(l, cause)
	m.sendUltimatum(l, r, cause)
	if !l.attachment {
		r = mcspdu.ReasonDomainDisconnected // 11.19
	}
	m.end(l, r)
}

// Reject returns the start of a faulty PDU with a diagnostic (11.16), and then
// disconnects.
func (m *Machine) Reject(l *Link, d mcspdu.Diagnostic, octets []byte, cause error) {
	octets = octets[:min(len(octets), m.params.MaxMCSPDUSize-rejectOverhead)]
	l.dissolved = true // A decision may be half applied.
	m.send(l, &mcspdu.RejectMCSPDUUltimatum{Diagnostic: d, InitialOctets: octets})
	m.Disconnect(l, mcspdu.ReasonProviderInitiated, cause)
}

// reject refuses a PDU that decoded well but breaks the protocol.
func (m *Machine) reject(l *Link, p mcspdu.PDU, err *RejectError) {
	err.Detail = p.Name() + " " + err.Detail
	// The octets are a courtesy, so a PDU that does not encode returns none.
	octets, _ := mcspdu.Append(nil, l.version, p)
	m.Reject(l, err.Diagnostic, octets, err)
}

// sendUltimatum tells the peer that the link is over.
func (m *Machine) sendUltimatum(l *Link, r mcspdu.Reason, cause error) {
	if l.state != bound {
		return
	}
	if l.attachment && len(l.users) > 0 {
		m.send(l, &mcspdu.DetachUserIndication{Reason: r, Users: sorted(l.users)})
	}
	m.send(l, &mcspdu.DisconnectProviderUltimatum{Reason: r})
	l.output.Close(cause)
}

// ultimatumReceived handles a DisconnectProviderUltimatum (11.15) or a
// RejectMCSPDUUltimatum (11.16).
func (m *Machine) ultimatumReceived(l *Link, cause error) {
	l.output.Close(cause)
	m.end(l, mcspdu.ReasonDomainDisconnected)
}

// end takes l out of the domain. Its users are detached for the reason r.
func (m *Machine) end(l *Link, r mcspdu.Reason) {
	m.stirred = true
	if l == m.up {
		m.loseUpward()
	} else {
		m.endLower(l, r)
	}
	m.leaveUnjoined()
}

// endLower is end for any link but the bound upward one.
func (m *Machine) endLower(l *Link, r mcspdu.Reason) {
	wasBound := l.state == bound
	m.unbind(l)
	if wasBound && !l.attachment {
		m.countShape(l, -1)
		m.reportShape()
		m.capabilitiesUnlinked(l)
	}
	if stays := m.loseLower(l); !stays {
		m.takeEnd(l, r)
	}
	if wasBound && l.exposes() {
		m.partners.exposed--
		m.announceSelf()
	}
}

// unbind stops a link's input and output.
func (m *Machine) unbind(l *Link) {
	l.state = draining
	l.output = nil
	m.pending.remove(l)
	m.below.remove(l)
	if l == m.upSlot {
		m.upSlot = nil
	}
	if in := l.island; in != nil {
		in.links--
		if in.links == 0 {
			delete(m.islands, in.Island)
		}
	}
}

// release frees all that an ended link had in the information base.
func (m *Machine) release(l *Link, r mcspdu.Reason) {
	l.state = ended
	for id := range l.joined {
		m.unjoin(m.channels[id], l)
	}
	for id := range l.departed {
		m.forgetDeparture(id)
	}
	m.revoke(sorted(l.users), r)
	m.withdraw(l)
}

// withdraw ends a link's part in keeping the domain's parameters as they are.
func (m *Machine) withdraw(l *Link) {
	if l.extended {
		l.extended = false
		m.extended--
		if m.extended == 0 {
			m.unreliable = true
		}
	}
	if l.member {
		l.member = false
		m.members--
		if m.members == 0 {
			m.unfreezeParameters()
		}
	}
}

// eradicate follows the loss of the upward link. 13.6: requests that went up
// will never be answered, so nothing below can go on.
func (m *Machine) eradicate() {
	p := &m.partners
	const reason = mcspdu.ReasonDomainDisconnected
	cause := &DisconnectError{Reason: reason, Detail: "its connection to the higher provider ended"}
	if onlyStopping := p.retired && p.self.Returns; !onlyStopping {
		m.tellLower(partner.Note{Dissolve: true})
	}
	links := slices.Concat(m.below.list, m.pending.list, p.lower.list, p.former)
	if m.up != nil {
		links = append(links, m.up)
	}
	for _, l := range links {
		m.sendUltimatum(l, reason, cause)
		l.state = ended
		l.output = nil
		l.releaseParked()
	}
	for _, in := range m.postponed {
		in.from.state = ended
		in.hold.Release()
	}
	p.losses++
	m.reset()
}
