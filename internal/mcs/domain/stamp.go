package domain

import (
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// This file stamps reliable data, and keeps what a repair may need of it.

// stamps reports whether this provider is the first partner that a link's data passes. An
// island relays a stranger's data before MCS sees it.
func (m *Machine) stamps(from *Link) bool {
	return from.role == stranger && from.island == nil && m.hasPartners()
}

// stamp gives a run its stamp, and reports whether its input's batch is to keep it.
func (m *Machine) stamp(r *Run) (keep bool) {
	p := &m.partners
	first, from := &r.PDUs[0], r.From
	switch {
	case first.Unreliable && m.unreliable:
		return false
	case from.role == partnered:
		r.Stamp = first.Stamp
		if !from.upward {
			r.Stamp.Ordered = 0
		}
	case m.stamps(from):
		// Each link has a clock of its own, so that the stamps of a sender that hears nothing have no breaks.
		if from.heard {
			from.heard = false
			from.clock = p.clock
		}
		r.Stamp.Sent = from.clock + 1
		keep = true
	}
	orderedHere := m.up == nil || (from.upward && from.role == stranger)
	if first.Uniform && orderedHere && r.Stamp.Sent != 0 {
		p.observe(r.Stamp.Sent)
		r.Stamp.Ordered = p.clock + 1
		keep = true
	}
	return keep
}

// noteRun records a run with a stamp that has been delivered. The batch is nil unless it is to keep the run.
func (m *Machine) noteRun(r *Run, batch *partner.Batch) {
	p := &m.partners
	kept := partner.Run{Stream: partner.StreamOf(&r.PDUs[0], m.params.NumPriorities), Stamp: r.Stamp, Count: len(r.PDUs)}
	switch {
	case batch != nil:
		kept.Framed, kept.Count = r.framedForPartners()
		kept.Admitted = r.From.upward || m.IsPrivate(kept.Stream.Channel)
		batch.Keep(kept)
	case r.Stamp.Ordered != 0 && !p.roster.Foreign:
		kept.Framed, kept.Count = r.framedForPartners()
		p.store.Receive(kept)
	}
	last := r.Stamp.Plus(kept.Count - 1)
	p.observe(max(last.Sent, last.Ordered))
	if rising := kept.Stream.Uniform && last.Ordered == 0; rising {
		m.noteSentOutside(kept.Stream, last)
	} else {
		p.marks.Note(kept.Stream, last)
	}
	if last.Ordered != 0 && !p.roster.Outside {
		p.marks.NotePlainBefore(kept.Stream, last)
	}
	if from := r.From; from.role == stranger {
		from.clock = last.Sent
		from.unsynced = !from.upward && (from.unsynced || !asksSync(&r.PDUs[0]))
	}
}

// passOver records a partner's run that goes no further than here.
func (m *Machine) passOver(from *Link, pdus []mcspdu.Data) {
	p := &m.partners
	last := &pdus[len(pdus)-1]
	stream := partner.StreamOf(last, m.params.NumPriorities)
	switch {
	case from.role != partnered:
	case from.upward || !stream.Uniform:
		p.marks.Note(stream, last.Stamp)
	case m.up == nil:
		p.store.Settle(partner.Mark{Stream: stream, At: last.Stamp.Sent})
	}
}

// Skip says that an island will bring no reliable data with d's header up to d's stamp, since the flow had come
// that far when it began on the link. It changes no routes.
func (m *Machine) Skip(from *Link, d *mcspdu.Data) {
	if from.role == partnered {
		m.partners.marks.Skip(partner.StreamOf(d, m.params.NumPriorities), d.Stamp)
	}
}

// tellJoined tells a lower partner that is about to get a channel's data what it is not owed of that.
func (m *Machine) tellJoined(c *channel, l *Link) {
	p := &m.partners
	if l.role != partnered || l.joined.has(c.id) || p.repair.rebuilding {
		return
	}
	if marks := p.marks.Of(c.id); len(marks) > 0 {
		m.tell(partner.Note{Joined: marks}, l)
	}
}

// announceStable tells the partners of uniform data that they need keep no longer.
func (m *Machine) announceStable() {
	if due := m.partners.store.Announcement(); due != nil {
		m.tellLower(partner.Note{Stable: &partner.Stable{Uniform: due}})
	}
}

// replayItem delivers a PDU of a Replay to the strangers that have joined its channel, unless it
// has been here before.
func (m *Machine) replayItem(it partner.Item, had *partner.Marks) {
	pdus := make([]mcspdu.Data, 1)
	d := &pdus[0]
	if isData, err := mcspdu.DecodeData(mcspdu.Version3, it.PDU, d); !isData || err != nil {
		return
	}
	stream := partner.StreamOf(d, m.params.NumPriorities)
	rising := d.Uniform && it.Stamp.Ordered == 0
	if !rising && had.Has(stream, it.Stamp) {
		return
	}
	r := &m.run
	*r = Run{PDUs: pdus, Priority: stream.Priority, From: &Link{m: m, state: ended}, m: m}
	defer r.end()
	if m.owesOutside(d) {
		m.deliverTo(m.up, r)
	}
	if rising {
		return
	}
	m.noteSegments(d)
	c := m.channels[d.Channel]
	if c == nil || (c.kind == mcspdu.ChannelPrivate && !it.Admitted) {
		return
	}
	r.Indication = true
	for _, l := range c.joined.list {
		if l.carriesData() && l.island == nil {
			m.deliverTo(l, r)
		}
	}
}
