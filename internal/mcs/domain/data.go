package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
)

// Data takes data PDUs of any mix from a link, and routes them run by run
// (11.32, 11.33, 11.34, 11.35). The caller may reuse the slice and the user data.
func (m *Machine) Data(from *Link, pdus []mcspdu.Data, hold *credit.Hold) {
	switch {
	case from.state != bound || len(pdus) == 0:
	case m.merge != nil && !from.upward:
		m.merge.postpone(input{from: from, data: keep(pdus), hold: hold})
	default:
		m.routeData(from, pdus, hold)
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

func (m *Machine) routeData(from *Link, pdus []mcspdu.Data, hold *credit.Hold) {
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
		if c, up := m.destinations(from, d); c != nil || up {
			m.run = Run{
				PDUs: pdus[:n:n], From: from, Hold: hold, m: m,
				Priority: min(d.Priority, mcspdu.Priority(m.params.NumPriorities-1)),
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
	m.runs++
	from := r.From
	uniform := r.PDUs[0].Uniform
	// An island has relayed what came from it, except uniform requests.
	if from.island != nil && (!uniform || from.upward) {
		from.island.lastRun = m.runs
	}
	if up {
		m.deliverTo(m.up, r)
	}
	if c == nil {
		return
	}
	r.Indication = true
	for _, l := range c.joined.list {
		if l.state == bound && (uniform || l != from) {
			m.deliverTo(l, r)
		}
	}
}

// deliverTo passes a run to a link's Output, or to its island unless that has had the
// run already.
func (m *Machine) deliverTo(l *Link, r *Run) {
	if in := l.island; in == nil {
		if whole := l.afterGap(r); whole != nil {
			l.output.SendData(whole)
		}
	} else if in.lastRun != m.runs {
		in.lastRun = m.runs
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
