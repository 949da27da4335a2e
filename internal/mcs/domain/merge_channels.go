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
	if _, err := mergeIDs(p.Merge, p.Purge, channelOf); err != nil {
		return err
	}
	if m.disconnectIfFlooding(from) {
		return nil
	}
	out := &mcspdu.MergeChannelsRequest{Purge: slices.Clone(p.Purge)}
	for _, a := range p.Merge {
		if _, known := channelOf(&a); !known && (m.up == nil || m.up.version < mcspdu.Version3) {
			continue
		}
		a.Admitted = m.usersOn(from, a.Admitted)
		accepted := a.Kind != mcspdu.ChannelPrivate || m.userOn(from, a.Manager) != nil
		if accepted && m.up == nil {
			accepted = m.adoptChannel(from, a) == nil
		}
		if accepted {
			out.Merge = append(out.Merge, a)
		} else {
			out.Purge = append(out.Purge, a.Channel)
		}
	}
	if m.up == nil {
		m.send(from, (*mcspdu.MergeChannelsConfirm)(out))
		return nil
	}
	out.Extensions = p.Extensions
	r := &channelRelay{from: from, origin: m.partners.relayed.Origin}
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
		m.sendUp(p)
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
	mayJoin := c.kind == mcspdu.ChannelUserID || c.through[l] > 0
	if c.public() || (a.Joined && mayJoin) {
		m.join(c, l)
	}
	return nil
}

// mergeChannelsConfirm handles a MergeChannelsConfirm (11.10), which answers the
// oldest request.
func (m *Machine) mergeChannelsConfirm(p *mcspdu.MergeChannelsConfirm) *RejectError {
	if m.channelMerges.Len() == 0 {
		return fault(mcspdu.DiagnosticUnrequestedConfirm, "answers no request")
	}
	request := m.channelMerges.Pop()
	if err := request.answered(p.Merge, p.Purge, channelOf); err != nil {
		return err
	}
	for id := range request.ids {
		m.endJoins(id, 1)
	}
	r := request.relay
	if r == nil {
		m.channelsMerged(p)
		return nil
	}
	for _, a := range p.Merge {
		r.accepted = append(r.accepted, a)
		_, known := channelOf(&a)
		managerGone := a.Kind == mcspdu.ChannelPrivate && m.userOn(r.from, a.Manager) == nil
		if !known || managerGone {
			continue
		}
		a.Admitted = m.usersOn(r.from, a.Admitted)
		to := r.from
		if a.Kind == mcspdu.ChannelUserID && r.contested.has(a.Channel) {
			// Another user here had this id, and detached before the top saw the merge. Its
			// last requests may still be on their way up, and the top would take them for
			// the merged user's. So the merged user is entered on no link, and detached.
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

// answerChannelMerge sends the subordinate its confirm. 11.10: that lists only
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
			valid = valid && m.userOn(r.from, a.Manager) != nil
			if !valid && id != previous {
				m.sendUp(&mcspdu.ChannelDisbandRequest{Initiator: a.Manager, Channel: id})
			}
		default:
			valid = !known || (valid && r.from.joined.has(id))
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
	m.recordOrigin(r.origin)
	m.send(r.from, out)
}
