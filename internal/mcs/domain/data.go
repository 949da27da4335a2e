package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
)

// Data takes data PDUs of any mix from a link, and routes them run by run
// (11.32, 11.33, 11.34, 11.35). The caller may reuse the slice and the user data.
//
// If the link is in an island, that has relayed the data to its other links already,
// unless it is a uniform request (A.6.3).
func (m *Machine) Data(from *Link, pdus []mcspdu.Data, hold *credit.Hold) {
	m.takeData(input{from: from, data: pdus, hold: hold})
}

// Enter is [Machine.Data] for data that the link's island has not relayed, and is to
// get back as its point of entry (A.3.12).
func (m *Machine) Enter(from *Link, pdus []mcspdu.Data, hold *credit.Hold) {
	m.takeData(input{from: from, data: pdus, hold: hold, entering: true})
}

func (m *Machine) takeData(in input) {
	switch {
	case in.from.state != bound || len(in.data) == 0:
	case m.merge != nil && !in.from.upward:
		in.data = keep(in.data)
		m.merge.postpone(in)
	default:
		m.routeData(in)
	}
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
		}
	}
	return kept
}

func (m *Machine) routeData(in input) {
	from, pdus := in.from, in.data
	for len(pdus) > 0 {
		d := &pdus[0]
		n := 1
		for n < len(pdus) && d.SameRun(&pdus[n]) {
			n++
		}
		if err := checkDirection(from, d); err != nil {
			faulty := *d
			m.reject(from, &faulty, err)
			return
		}
		c, up := m.destinations(from, d)
		if from.upward || m.maySend(from, d.Initiator, c) {
			m.noteSegments(&pdus[n-1])
		}
		if c != nil || up {
			m.run = Run{
				PDUs: pdus[:n:n], From: from, Hold: in.hold, m: m,
				Priority: min(d.Priority, mcspdu.Priority(m.params.NumPriorities-1)),
			}
			m.runs++
			risesFurther := d.Uniform && !from.upward
			if from.island != nil && !in.entering && !risesFurther {
				from.island.lastRun = m.runs // It has relayed the run.
			}
			m.deliver(&m.run, c, up)
			m.run.end()
		}
		pdus = pdus[n:]
	}
}

func checkDirection(from *Link, d *mcspdu.Data) *RejectError {
	switch {
	case d.Indication == from.upward || from.attachment:
		return nil
	case from.island != nil && !d.Uniform:
		// A.6.3.3: one multicast serves the providers above and below its sender.
		return nil
	case from.upward:
		return fault(mcspdu.DiagnosticForbiddenPDUDownward, "came from the higher provider")
	}
	return fault(mcspdu.DiagnosticForbiddenPDUUpward, "came from a lower provider")
}

// destinations returns the channel, if any, whose joined links get data with d's
// header, and whether the upward link gets it.
func (m *Machine) destinations(from *Link, d *mcspdu.Data) (c *channel, up bool) {
	c = m.channelFor(from, d.Channel)
	switch {
	case from.upward:
		return c, false
	case !m.maySend(from, d.Initiator, c):
		return nil, false
	case m.up == nil || m.merge != nil:
		return c, false
	case d.Uniform:
		return nil, true
	}
	return c, c == nil || c.kind != mcspdu.ChannelUserID
}

// channelFor returns the channel that id means on a link. During a merge that
// differs between the upward link and the rest.
func (m *Machine) channelFor(from *Link, id channelID) *channel {
	if from != nil && from.upward {
		return m.confirmedChannel(id)
	}
	return m.channels[id]
}

// maySend checks the initiator of data from below. c is nil for a channel that
// is not known here.
func (m *Machine) maySend(from *Link, id userID, c *channel) bool {
	private := c != nil && c.kind == mcspdu.ChannelPrivate
	if m.userOn(from, id) != nil {
		return !private || c.admitted.has(id)
	}
	d := m.departed[id]
	return d != nil && d.link == from && (!private || d.admitted[c.id] == c.manager)
}

// deliver sends a run to the upward link if up is set, and as an indication to the
// links that have joined c (11.33, 11.35).
func (m *Machine) deliver(r *Run, c *channel, up bool) {
	witnessed := len(m.islands) > 1
	if up {
		m.deliverTo(m.up, r)
		witnessed = witnessed || m.up.island == nil
	}
	if c != nil {
		r.Indication = true
		uniform := r.PDUs[0].Uniform
		for _, l := range c.joined.list {
			if l.state == bound && (uniform || l != r.From) {
				m.deliverTo(l, r)
				witnessed = witnessed || l.island == nil
			}
		}
	}
	if witnessed {
		m.witness(r.From)
	}
}

// deliverTo passes a run to a link's Output, or to its island unless that has had the
// run already.
func (m *Machine) deliverTo(l *Link, r *Run) {
	if in := l.island; in == nil {
		if whole := l.afterGap(r); whole != nil {
			l.events.data[r.Priority]++
			l.output.SendData(whole)
		}
	} else if in.lastRun != m.runs {
		in.lastRun = m.runs
		r.From.unwitnessed = true
		in.SendData(r)
	}
}

// Route appends to dst the links of an island to which data with d's header
// must go now, by the rules of [Machine.Data]. It changes nothing.
//
// For plain data the direction of from decides, and d.Indication is ignored. A
// uniform request goes to the upward link alone. A uniform indication goes to
// the joined links, with no check of from or the initiator. During a merge, data
// from below keeps its routes to the downward links, and has none upward.
func (m *Machine) Route(dst []*Link, in Island, from *Link, d *mcspdu.Data) []*Link {
	target := m.islands[in]
	var c *channel
	switch {
	case target == nil:
	case d.Uniform && d.Indication:
		c = m.channelFor(from, d.Channel)
		from = nil
	case from == nil || from.state == pending || from.state == ended:
	default:
		var up bool
		c, up = m.destinations(from, d)
		if up && m.up.island == target {
			dst = append(dst, m.up)
		}
		if d.Uniform {
			c = nil
		}
	}
	if c != nil {
		for _, l := range c.joined.list {
			if l.island == target && l != from && l.state == bound {
				dst = append(dst, l)
			}
		}
	}
	return dst
}
