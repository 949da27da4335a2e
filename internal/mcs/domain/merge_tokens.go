package domain

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

func tokenOf(a *mcspdu.TokenAttributes) (tokenID, bool) {
	return a.Token, a.Kind <= mcspdu.TokenGiven
}

// validateToken takes the users who are not on l out of a, and reports whether the
// token is still in use (11.12).
func (m *Machine) validateToken(l *Link, a *mcspdu.TokenAttributes) bool {
	grabber := m.userOn(l, a.Grabber) != nil
	recipient := m.userOn(l, a.Recipient) != nil
	switch a.Kind {
	case mcspdu.TokenGrabbed, mcspdu.TokenUngivable:
		return grabber
	case mcspdu.TokenGiven:
		return recipient
	case mcspdu.TokenGiving:
		if !recipient {
			a.Kind = mcspdu.TokenUngivable
			a.Recipient = 0
		} else if !grabber {
			a.Kind = mcspdu.TokenGiven
			a.Grabber = 0
		}
		return grabber || recipient
	default:
		// With no inhibitor left it stays inhibited: other requests may name more.
		a.Inhibitors = m.usersOn(l, a.Inhibitors)
		return true
	}
}

// mergeTokensRequest validates a subordinate's tokens (11.12), and forwards them or
// decides on them at the top.
func (m *Machine) mergeTokensRequest(from *Link, p *mcspdu.MergeTokensRequest) *RejectError {
	if _, err := mergeIDs(p.Merge, p.Purge, tokenOf); err != nil {
		return err
	}
	if m.disconnectIfFlooding(from) {
		return nil
	}
	out := &mcspdu.MergeTokensRequest{Purge: slices.Clone(p.Purge)}
	var ungivable []*token
	for _, a := range p.Merge {
		if _, known := tokenOf(&a); !known && (m.up == nil || m.up.version < mcspdu.Version3) {
			continue
		}
		accepted := m.validateToken(from, &a)
		if accepted && m.up == nil {
			accepted = m.adoptToken(a) == nil
		}
		if !accepted {
			out.Purge = append(out.Purge, a.Token)
			continue
		}
		out.Merge = append(out.Merge, a)
		if m.up == nil && a.Kind == mcspdu.TokenUngivable {
			ungivable = append(ungivable, m.tokens[a.Token])
		}
	}
	if m.up == nil {
		m.send(from, (*mcspdu.MergeTokensConfirm)(out))
		m.returnUngivable(ungivable)
		return nil
	}
	out.Extensions = p.Extensions
	m.sendTokenMerge(&tokenRelay{from: from, origin: m.partners.relayed.Origin}, m.fit(nil, out, m.up.version))
	return nil
}

// sendTokenMerge sends requests up that are known to fit.
func (m *Machine) sendTokenMerge(r *tokenRelay, requests []mcspdu.PDU) {
	for _, pdu := range requests {
		p := pdu.(*mcspdu.MergeTokensRequest)
		ids, _ := mergeIDs(p.Merge, p.Purge, tokenOf)
		m.tokenMerges.Push((&tokenMerge{ids: ids, relay: r}).sent())
		m.sendUp(p)
	}
}

// adoptToken enters a merged token in the base, or says why it cannot be.
func (m *Machine) adoptToken(a mcspdu.TokenAttributes) *RejectError {
	if t := m.tokens[a.Token]; t != nil && (t.kind != mcspdu.TokenInhibited || a.Kind != mcspdu.TokenInhibited) {
		return fault(mcspdu.DiagnosticTokenIDConflict, "names token %d, which has another use", a.Token)
	}
	if err := m.roomForToken(a.Token); err != nil {
		return err
	}
	if a.Kind != mcspdu.TokenInhibited {
		m.setToken(a.Token, a.Kind, a.Grabber, a.Recipient)
	}
	for _, id := range a.Inhibitors {
		m.inhibit(a.Token, id)
	}
	return nil
}

// mergeTokensConfirm handles a MergeTokensConfirm (11.13), which answers the oldest
// request.
func (m *Machine) mergeTokensConfirm(p *mcspdu.MergeTokensConfirm) *RejectError {
	if m.tokenMerges.Len() == 0 {
		return fault(mcspdu.DiagnosticUnrequestedConfirm, "answers no request")
	}
	request := m.tokenMerges.Pop()
	if err := request.answered(p.Merge, p.Purge, tokenOf); err != nil {
		return err
	}
	r := request.relay
	if r == nil {
		m.tokensMerged(p)
		return nil
	}
	var reassigned []userID
	for _, a := range p.Merge {
		r.accepted = append(r.accepted, a)
		if _, known := tokenOf(&a); !known {
			continue
		}
		// 11.13: an id may have passed to another user since the request. The top now
		// counts that user as possessing a token that it never asked for, so it is detached.
		for _, id := range append([]userID{a.Grabber, a.Recipient}, a.Inhibitors...) {
			if !r.from.users.has(id) {
				reassigned = append(reassigned, id)
			}
		}
		if m.validateToken(r.from, &a) {
			if err := m.adoptToken(a); err != nil {
				return err
			}
		}
	}
	m.revoke(reassigned, mcspdu.ReasonChannelPurged)
	if r.parts == 0 {
		m.answerTokenMerge(r, p.Extensions)
	}
	return nil
}

// lostFromBase reports whether a names users of a token that the base no longer has.
func (m *Machine) lostFromBase(a *mcspdu.TokenAttributes) bool {
	hasUsers := a.Kind != mcspdu.TokenInhibited || len(a.Inhibitors) > 0
	return hasUsers && m.tokens[a.Token] == nil
}

// answerTokenMerge sends the subordinate a confirm of what is still true.
func (m *Machine) answerTokenMerge(r *tokenRelay, ext mcspdu.Extensions) {
	out := &mcspdu.MergeTokensConfirm{Purge: pick(r.purged, always), Extensions: ext}
	var purged set[tokenID]
	for _, id := range out.Purge {
		purged.add(id)
	}
	var previous tokenID // the parts of a split token are consecutive
	for _, a := range r.accepted {
		id, known := tokenOf(&a)
		switch {
		case !known:
			out.Merge = append(out.Merge, a)
		case purged.has(id):
		case !m.validateToken(r.from, &a) || m.lostFromBase(&a):
			if id == previous {
				out.Merge = out.Merge[:len(out.Merge)-1]
			}
			purged.add(id)
			out.Purge = append(out.Purge, id)
		case id == previous:
			last := &out.Merge[len(out.Merge)-1]
			last.Inhibitors = append(last.Inhibitors, a.Inhibitors...)
		default:
			out.Merge = append(out.Merge, a)
		}
		previous = id
	}
	m.recordOrigin(r.origin)
	m.send(r.from, out)
}
