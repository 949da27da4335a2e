package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// send passes a control PDU to a link, in as many pieces as its size needs. It
// does nothing on a link that has ended.
func (m *Machine) send(l *Link, p mcspdu.PDU) {
	if l.role == partnered && !l.upward {
		m.recordPDU(p)
	}
	switch {
	case l.state != bound:
	case l.attachment:
		l.sendControl(p)
	default:
		for _, piece := range m.fit(nil, p, l.version) {
			l.sendControl(piece)
		}
	}
}

func (l *Link) sendControl(p mcspdu.PDU) {
	l.events.control++
	l.heard = true
	l.output.SendControl(p)
}

// broadcast sends p on every downward connection, and local, unless it is nil,
// to every attachment that has a user.
func (m *Machine) broadcast(p, local mcspdu.PDU) {
	var pieces [mcspdu.Version3 + 1][]mcspdu.PDU
	if len(m.partners.lower.list) > 0 {
		m.recordPDU(p)
	}
	for _, l := range m.below.list {
		if l.inTree() && m.partners.repair.rebuilding {
			continue // It has the Replay too.
		}
		if l.attachment {
			if local != nil && len(l.users) > 0 {
				l.sendControl(local)
			}
			continue
		}
		if pieces[l.version] == nil {
			pieces[l.version] = m.fit(nil, p, l.version)
		}
		for _, piece := range pieces[l.version] {
			l.sendControl(piece)
		}
	}
}

// sendToUsers sends p once on each link that leads to one of the users.
func (m *Machine) sendToUsers(users []userID, p mcspdu.PDU) {
	for _, l := range m.byLink(users).links {
		m.send(l, p)
	}
}

// byLink groups those of the users who are in this subtree.
func (m *Machine) byLink(users []userID) (g grouping[userID]) {
	for _, id := range users {
		if u := m.users[id]; u != nil {
			g.add(u.link, id)
		}
	}
	return g
}

func (m *Machine) encodedLen(v mcspdu.Version, p mcspdu.PDU) (int, error) {
	b, err := mcspdu.Append(m.scratch[:0], v, p)
	if cap(b) <= 2*m.params.MaxMCSPDUSize {
		m.scratch = b
	}
	return len(b), err
}
