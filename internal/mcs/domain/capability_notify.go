package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// joinSummit follows the binding of the upward link. Below a version 2 link
// there is no summit (13.9.2), which subordinates see as an empty list.
func (m *Machine) joinSummit() {
	m.caps.above.v2 = m.up.version < mcspdu.Version3
	m.notifyCapabilities()
}

func (m *Machine) capabilitiesLinked(l *Link) {
	if l.version < mcspdu.Version3 {
		m.markV2(l, true)
		m.notifyCapabilities()
	}
}

// 13.9.7.2.6: a lost link withdraws all that it asked for.
func (m *Machine) capabilitiesUnlinked(l *Link) {
	for _, r := range l.caps.caps {
		m.caps.vote(r, -1)
	}
	if l.caps.heard {
		m.caps.voters--
	}
	m.markV2(l, false)
	l.caps = linkCapabilities{}
	m.notifyCapabilities()
}

func (m *Machine) markV2(l *Link, present bool) {
	if present && !l.caps.v2 {
		m.caps.v2Links++
	} else if !present && l.caps.v2 {
		m.caps.v2Links--
	}
	l.caps.v2 = present
}

// capabilitiesRequest handles a CapabilitiesNotificationRequest (11.50, 13.9.7).
func (m *Machine) capabilitiesRequest(from *Link, p *mcspdu.CapabilitiesNotificationRequest) {
	if from.attachment {
		return
	}
	state := &from.caps
	if !state.heard {
		state.heard = true
		m.caps.voters++
	}
	m.markV2(from, p.V2NodePresent)
	for _, r := range p.Remove {
		if old, ok := state.caps[r.ID]; ok {
			m.caps.vote(old, -1)
			delete(state.caps, r.ID)
		}
	}
	for _, r := range p.Add {
		if !m.caps.vote(r, +1) {
			continue
		}
		if old, ok := state.caps[r.ID]; ok {
			m.caps.vote(old, -1)
		}
		state.put(r.ID, r)
	}
	m.notifyCapabilities()
	if !state.told {
		m.tellSummit(from)
	}
}

// capabilitiesIndication handles a CapabilitiesNotificationIndication (11.51, 13.9.7).
func (m *Machine) capabilitiesIndication(p *mcspdu.CapabilitiesNotificationIndication) {
	above := &m.caps.above
	above.v2 = p.V2NodePresent
	for _, i := range p.Remove {
		delete(above.caps, i.ID)
	}
	for _, i := range p.Add {
		above.put(i.ID, i)
	}
	m.notifyCapabilities()
}

// notifyCapabilities sends each neighbour what has changed for it.
func (m *Machine) notifyCapabilities() {
	c := &m.caps
	if m.up != nil && m.up.version == mcspdu.Version3 {
		next := c.subtree()
		add, remove, changed := c.asked.changesTo(next, func(a, b mcspdu.RequestCapability) bool {
			return a.Class == b.Class && a.Participation == b.Participation
		})
		// 13.9.6: the first request goes up even if it is empty.
		if changed || !c.reported {
			c.asked = next
			c.reported = true
			m.send(m.up, &mcspdu.CapabilitiesNotificationRequest{V2NodePresent: next.v2, Add: add, Remove: remove})
		}
	}

	next := c.relay()
	if m.up == nil {
		next = c.decide()
	}
	add, remove, changed := c.summit.changesTo(next, func(a, b mcspdu.IndicationCapability) bool {
		return a.Class == b.Class && a.SummitProviderSupported == b.SummitProviderSupported &&
			a.IntermediateNodeSupported == b.IntermediateNodeSupported
	})
	if !changed {
		return
	}
	c.summit = next
	changes := &mcspdu.CapabilitiesNotificationIndication{V2NodePresent: next.v2, Add: add, Remove: remove}
	for _, l := range m.below.list {
		switch {
		case l.attachment || l.version < mcspdu.Version3:
		case l.caps.told:
			m.send(l, changes)
		default:
			m.tellSummit(l)
		}
	}
}

// tellSummit sends a link its first indication, which is the whole list.
func (m *Machine) tellSummit(l *Link) {
	l.caps.told = true
	m.send(l, &mcspdu.CapabilitiesNotificationIndication{V2NodePresent: m.caps.summit.v2, Add: m.caps.summit.list()})
}
