package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

func channelOf(a *mcspdu.ChannelAttributes) (channelID, bool) {
	return a.Channel, a.Kind <= mcspdu.ChannelAssigned
}

// mergeChannelsRequest validates a subordinate's channels (11.9), and forwards
// them or decides on them at the top.
func (m *Machine) mergeChannelsRequest(from *Link, p *mcspdu.MergeChannelsRequest) *RejectError {
	if _, err := mergeIDs(p.Merge, p.Purge, channelOf); err != nil || m.floodsMerges(from) {
		return err
	}
	out := &mcspdu.MergeChannelsRequest{Purge: slices.Clone(p.Purge)}
	for _, a := range p.Merge {
		if _, known := channelOf(&a); !known && (m.up == nil || m.up.version < mcspdu.Version3) {
			continue
		}
		a.Admitted = m.usersOn(from, a.Admitted)
		switch {
		case a.Kind == mcspdu.ChannelPrivate && m.userOn(from, a.Manager) == nil,
			m.up == nil && m.adoptChannel(from, a) != nil:
			out.Purge = append(out.Purge, a.Channel)
		default:
			out.Merge = append(out.Merge, a)
		}
	}
	if m.up == nil {
		m.send(from, (*mcspdu.MergeChannelsConfirm)(out))
		return nil
	}
	out.Extensions = p.Extensions
	r := &channelRelay{from: from}
	for _, a := range out.Merge {
		if m.users[userID(a.Channel)] != nil {
			r.contested.add(a.Channel)
		}
	}
	m.sendChannelMerge(r, m.fit(nil, out, m.up.version))
	return nil
}

// sendChannelMerge sends requests up that are known to fit.
func (m *Machine) sendChannelMerge(r *channelRelay, requests []mcspdu.PDU) {
	for _, pdu := range requests {
		p := pdu.(*mcspdu.MergeChannelsRequest)
		ids, _ := mergeIDs(p.Merge, p.Purge, channelOf)
		for id := range ids {
			m.joining.add(id, 1)
		}
		m.channelMerges.Push((&channelMerge{ids: ids, relay: r}).sent())
		m.up.output.SendControl(p)
	}
}

// adoptChannel enters a merged channel in the base, or says why it cannot be.
// The users in a must be on l.
func (m *Machine) adoptChannel(l *Link, a mcspdu.ChannelAttributes) *RejectError {
	c := m.channels[a.Channel]
	compatible := c != nil && c.kind == a.Kind && (a.Kind == mcspdu.ChannelStatic || m.private(c.id, a.Manager) != nil)
	if !compatible {
		if err := m.roomFor(a.Channel, a.Kind); err != nil {
			return err
		}
		switch a.Kind {
		case mcspdu.ChannelUserID:
			m.addUser(userID(a.Channel), l)
		case mcspdu.ChannelPrivate:
			m.addPrivate(a.Channel, a.Manager)
		default:
			m.addChannel(a.Channel, a.Kind)
		}
		c = m.channels[a.Channel]
	}
	for _, id := range a.Admitted {
		c.admit(m.users[id])
	}
	if c.public() || a.Joined && (c.kind == mcspdu.ChannelUserID || c.through[l] > 0) {
		m.join(c, l)
	}
	return nil
}

func (m *Machine) mergeChannelsConfirm(p *mcspdu.MergeChannelsConfirm) *RejectError {
	if m.channelMerges.Len() == 0 {
		return fault(mcspdu.DiagnosticUnrequestedConfirm, "answers no request")
	}
	request := m.channelMerges.Pop()
	if err := request.answered(p.Merge, p.Purge, channelOf); err != nil {
		return err
	}
	for id := range request.ids {
		m.unpin(id, 1)
	}
	r := request.relay
	if r == nil {
		m.channelsMerged(p)
		return nil
	}
	for _, a := range p.Merge {
		r.accepted = append(r.accepted, a)
		if _, known := channelOf(&a); !known || a.Kind == mcspdu.ChannelPrivate && m.userOn(r.from, a.Manager) == nil {
			continue
		}
		a.Admitted = m.usersOn(r.from, a.Admitted)
		to := r.from
		if a.Kind == mcspdu.ChannelUserID && r.contested.has(a.Channel) {
			// The id's other user has left just in time, but its last requests may have
			// followed this one up, and would be granted to the newcomer.
			to = &Link{m: m, state: ended}
		}
		if err := m.adoptChannel(to, a); err != nil {
			return err
		}
		if to != r.from {
			m.revoke(sorted(to.users), mcspdu.ReasonChannelPurged)
		}
	}
	if r.parts == 0 {
		m.answerChannelMerge(r, p.Extensions)
	}
	if r.from.state == ended {
		m.revoke(sorted(r.from.users), mcspdu.ReasonDomainDisconnected)
	}
	return nil
}

// answerChannelMerge sends the subordinate its confirm. 11.10: that holds only
// what is still true, for users may have come and gone since the request.
func (m *Machine) answerChannelMerge(r *channelRelay, ext mcspdu.Extensions) {
	out := &mcspdu.MergeChannelsConfirm{Purge: pick(r.purged, always), Extensions: ext}
	var purged set[channelID]
	for _, id := range out.Purge {
		purged.add(id)
	}
	var previous channelID // the parts of a split channel are consecutive
	for _, a := range r.accepted {
		id, known := channelOf(&a)
		c := m.channels[id]
		valid := c != nil && c.kind == a.Kind && !purged.has(id)
		switch a.Kind {
		case mcspdu.ChannelUserID:
			valid = valid && r.from.users.has(userID(id))
		case mcspdu.ChannelPrivate:
			a.Admitted = m.usersOn(r.from, a.Admitted)
			if valid = valid && m.userOn(r.from, a.Manager) != nil; !valid && id != previous {
				m.send(m.up, &mcspdu.ChannelDisbandRequest{Initiator: a.Manager, Channel: id})
			}
		default:
			valid = !known || valid && r.from.joined.has(id)
		}
		switch {
		case valid && known && id == previous:
			last := &out.Merge[len(out.Merge)-1]
			last.Admitted = append(last.Admitted, a.Admitted...)
		case valid:
			out.Merge = append(out.Merge, a)
		case !purged.has(id):
			purged.add(id)
			out.Purge = append(out.Purge, id)
		}
		previous = id
	}
	m.send(r.from, out)
}
