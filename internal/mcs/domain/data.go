package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/partner"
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
	if in.from.carriesData() && len(in.data) > 0 {
		m.take(in)
	}
}

// runLength returns how many of the PDUs make a run with the first.
func runLength(pdus []mcspdu.Data) int {
	d := &pdus[0]
	n := 1
	for n < len(pdus) && d.SameRun(&pdus[n]) && pdus[n].Stamp == d.Stamp.Plus(n) {
		n++
	}
	return n
}

func (m *Machine) routeData(in input) {
	from := in.from
	var batch *partner.Batch
	for len(in.data) > 0 {
		pdus := in.data[:runLength(in.data)]
		if err := checkDirection(from, &pdus[0]); err != nil {
			faulty := pdus[0]
			m.reject(from, &faulty, err)
			break
		}
		if asksSync(&pdus[0]) && from.role == stranger {
			if from.unsynced && m.hasPartners() {
				m.postpone(in)
				m.sync(from)
				break
			}
			pdus = m.markIfInDoubt(from, pdus)
		} else if m.partners.doubt.lasts {
			m.doubtUser(pdus[0].Initiator)
		}
		batch = m.routeRun(in, slices.Clip(pdus), batch)
		in.data = in.data[len(pdus):]
	}
	if batch != nil {
		batch.Release()
	}
}

// routeRun routes one run of an input. It returns the input's batch, which it begins if the run is
// the first to be kept.
func (m *Machine) routeRun(in input, pdus []mcspdu.Data, batch *partner.Batch) *partner.Batch {
	from, d := in.from, &pdus[0]
	c, up := m.destinations(from, d)
	if from.upward || m.maySend(from, d.Initiator, c) {
		m.noteSegments(&pdus[len(pdus)-1])
	}
	if c == nil && !up {
		m.passOver(from, pdus)
		return batch
	}
	r := &m.run
	*r = Run{PDUs: pdus, From: from, Hold: in.hold, m: m, Priority: min(d.Priority, mcspdu.Priority(m.params.NumPriorities-1))}
	var keeper *partner.Batch
	if keep := m.stamp(r); keep {
		if batch == nil {
			batch = m.partners.store.Begin(in.hold)
		}
		keeper = batch
		r.Hold = &batch.Hold
	}
	m.runs++
	risesFurther := d.Uniform && !from.upward
	if from.island != nil && !in.entering && !risesFurther {
		from.island.lastRun = m.runs // It has relayed the run.
	}
	m.deliver(r, c, up)
	if r.Stamp.Sent != 0 {
		m.noteRun(r, keeper)
	}
	r.end()
	return batch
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
			if uniform || l != r.From {
				m.deliverTo(l, r)
				witnessed = witnessed || (l.state == bound && l.island == nil)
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
	if l.role == partnered {
		l.noteSent()
	}
	switch in := l.island; {
	case !l.carriesData():
		if r.Stamp.Sent != 0 {
			l.Park(r.Hold.Retain())
		}
	case in == nil:
		if whole := l.afterShedding(l.afterGap(r)); whole != nil {
			l.events.data[r.Priority]++
			l.heard = true
			l.output.SendData(whole)
		}
	case in.lastRun != m.runs:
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
		if up && m.up.island == target && m.up.carriesData() {
			dst = append(dst, m.up)
		}
		if d.Uniform {
			c = nil
		}
	}
	if c != nil {
		for _, l := range c.joined.list {
			if l.island == target && l != from && l.carriesData() {
				dst = append(dst, l)
			}
		}
	}
	return dst
}
