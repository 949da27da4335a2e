package domain

import (
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// maxMergeWeight bounds a link's unanswered merge requests plus the ids in them.
// A full base, offered one id to a request, stays within the default.
func (c *Config) maxMergeWeight() int { return 16 * min(c.maxPending(), 1<<24) }

// A relay is a subordinate's merge request on its way through this provider.
// Translation may split the request, yet the subordinate must get one confirm
// (11.9), so the answers to the parts are gathered here.
type relay[A any, ID comparable] struct {
	from     *Link
	origin   partner.ID // if that is a partner
	parts    int        // still unanswered
	accepted []A
	purged   []ID
	// contested are user ids that this subtree had in use when the request passed.
	contested set[ID]
}

// A mergeRequest has gone up and awaits its confirm.
type mergeRequest[A any, ID comparable] struct {
	ids   set[ID]
	relay *relay[A, ID] // nil for this provider's own
}

type (
	channelRelay = relay[mcspdu.ChannelAttributes, channelID]
	channelMerge = mergeRequest[mcspdu.ChannelAttributes, channelID]
	tokenRelay   = relay[mcspdu.TokenAttributes, tokenID]
	tokenMerge   = mergeRequest[mcspdu.TokenAttributes, tokenID]
)

// mergeIDs returns the ids that a merge PDU is about. Attributes of an unknown
// kind have none.
func mergeIDs[A any, ID comparable](merge []A, purge []ID, idOf func(*A) (ID, bool)) (set[ID], *RejectError) {
	var ids set[ID]
	for _, id := range purge {
		ids.add(id)
	}
	for i := range merge {
		id, ok := idOf(&merge[i])
		if !ok {
			continue
		}
		if ids.has(id) {
			return nil, fault(mcspdu.DiagnosticInconsistentMerge, "lists id %v twice", id)
		}
		ids.add(id)
	}
	return ids, nil
}

// sent charges the request to the link that it came from.
func (r *mergeRequest[A, ID]) sent() *mergeRequest[A, ID] {
	if r.relay != nil {
		r.relay.parts++
		r.relay.from.merging += 1 + len(r.ids)
	}
	return r
}

// answered checks that a confirm reflects the request's ids (11.10, 11.13).
func (r *mergeRequest[A, ID]) answered(merge []A, purge []ID, idOf func(*A) (ID, bool)) *RejectError {
	ids, err := mergeIDs(merge, purge, idOf)
	if err != nil {
		return err
	}
	same := len(ids) == len(r.ids)
	for id := range ids {
		same = same && r.ids.has(id)
	}
	if !same {
		return fault(mcspdu.DiagnosticInconsistentMerge, "does not list the ids of its request")
	}
	if r.relay != nil {
		r.relay.parts--
		r.relay.from.merging -= 1 + len(r.ids)
		r.relay.purged = append(r.relay.purged, purge...)
	}
	return nil
}

// forgetMerges drops the unanswered merge requests that came from some links. This provider's own
// come from nil.
func (m *Machine) forgetMerges(from func(*Link) bool) {
	for _, r := range takeRequests(&m.channelMerges, from) {
		for id := range r.ids {
			m.endJoins(id, 1)
		}
	}
	takeRequests(&m.tokenMerges, from)
}

func takeRequests[A any, ID comparable](q *ring.Queue[*mergeRequest[A, ID]], from func(*Link) bool) (taken []*mergeRequest[A, ID]) {
	for range q.Len() {
		r := q.Pop()
		var l *Link
		if r.relay != nil {
			l = r.relay.from
		}
		if !from(l) {
			q.Push(r)
			continue
		}
		taken = append(taken, r)
		if l != nil {
			l.merging -= 1 + len(r.ids)
		}
	}
	return taken
}

// disconnectIfFlooding disconnects a link that has too many merge requests unanswered,
// and reports whether it did.
func (m *Machine) disconnectIfFlooding(l *Link) bool {
	if l.merging <= m.cfg.maxMergeWeight() {
		return false
	}
	m.Disconnect(l, mcspdu.ReasonProviderInitiated, &DisconnectError{
		Reason: mcspdu.ReasonProviderInitiated,
		Detail: fmt.Sprintf("the peer's unanswered merge requests and their ids number over %d", m.cfg.maxMergeWeight()),
	})
	return true
}

// usersOn returns those of the users who may act from the link.
func (m *Machine) usersOn(l *Link, ids []userID) []userID {
	return pick(ids, func(id userID) bool { return m.userOn(l, id) != nil })
}

func always[T any](T) bool { return true }
