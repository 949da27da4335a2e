package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// tokenRequest forwards a token request, or decides it at the top.
func (m *Machine) tokenRequest(p mcspdu.PDU) {
	if m.up != nil {
		m.sendUp(p)
		return
	}
	switch p := p.(type) {
	case *mcspdu.TokenGrabRequest:
		c := m.outcome(p.Initiator, p.Token, m.decideGrab(p.Initiator, p.Token))
		m.sendToUser(p.Initiator, (*mcspdu.TokenGrabConfirm)(c))
	case *mcspdu.TokenInhibitRequest:
		c := m.outcome(p.Initiator, p.Token, m.decideInhibit(p.Initiator, p.Token))
		m.sendToUser(p.Initiator, (*mcspdu.TokenInhibitConfirm)(c))
	case *mcspdu.TokenReleaseRequest: // 11.46
		result := mcspdu.ResultTokenNotPossessed
		if m.letGo(m.tokens[p.Token], p.Initiator) {
			result = mcspdu.ResultSuccessful
		}
		m.sendToUser(p.Initiator, (*mcspdu.TokenReleaseConfirm)(m.outcome(p.Initiator, p.Token, result)))
	case *mcspdu.TokenTestRequest: // 11.48
		status := m.tokens[p.Token].status(p.Initiator)
		m.sendToUser(p.Initiator, &mcspdu.TokenTestConfirm{Initiator: p.Initiator, Token: p.Token, Status: status})
	case *mcspdu.TokenPleaseRequest: // 11.44
		m.pleaseIndication((*mcspdu.TokenPleaseIndication)(p))
	case *mcspdu.TokenGiveRequest:
		m.decideGive(p)
	}
}

func (m *Machine) sendToUser(id userID, p mcspdu.PDU) { m.send(m.users[id].link, p) }

// outcome reports a result along with the status that it left.
func (m *Machine) outcome(u userID, id tokenID, r mcspdu.Result) *mcspdu.TokenConfirm {
	return &mcspdu.TokenConfirm{Result: r, Initiator: u, Token: id, Status: m.tokens[id].status(u)}
}

// confirmGive sends the donor a TokenGiveConfirm (11.43).
func (m *Machine) confirmGive(donor userID, id tokenID, r mcspdu.Result) {
	m.sendToUser(donor, (*mcspdu.TokenGiveConfirm)(m.outcome(donor, id, r)))
}

// decideGrab decides a TokenGrabRequest (11.36). A token can be grabbed if it is free,
// or inhibited by the user alone.
func (m *Machine) decideGrab(u userID, id tokenID) mcspdu.Result {
	if m.roomForToken(id) != nil {
		return mcspdu.ResultTooManyTokens
	}
	if t := m.tokens[id]; t != nil && (len(t.inhibitors) != 1 || !t.inhibitors.has(u)) {
		return mcspdu.ResultTokenNotAvailable
	}
	m.setToken(id, mcspdu.TokenGrabbed, u, 0)
	return mcspdu.ResultSuccessful
}

// decideInhibit decides a TokenInhibitRequest (11.38). A token can be inhibited if it
// is free, inhibited, or the user's own.
func (m *Machine) decideInhibit(u userID, id tokenID) mcspdu.Result {
	if m.roomForToken(id) != nil {
		return mcspdu.ResultTooManyTokens
	}
	if t := m.tokens[id]; t != nil && t.kind != mcspdu.TokenInhibited && t.status(u) != mcspdu.TokenSelfGrabbed {
		return mcspdu.ResultTokenNotAvailable
	}
	m.inhibit(id, u)
	return mcspdu.ResultSuccessful
}

// decideGive decides a TokenGiveRequest (11.40).
func (m *Machine) decideGive(p *mcspdu.TokenGiveRequest) {
	switch {
	case m.tokens[p.Token].status(p.Initiator) != mcspdu.TokenSelfGrabbed:
		m.confirmGive(p.Initiator, p.Token, mcspdu.ResultTokenNotPossessed)
	case m.users[p.Recipient] == nil:
		m.confirmGive(p.Initiator, p.Token, mcspdu.ResultNoSuchUser)
	default:
		m.offer((*mcspdu.TokenGiveIndication)(p))
	}
}

func (m *Machine) offer(p *mcspdu.TokenGiveIndication) {
	m.setToken(p.Token, mcspdu.TokenGiving, p.Initiator, p.Recipient)
	m.sendToUser(p.Recipient, p)
}

// giveIndication handles a TokenGiveIndication (11.41).
func (m *Machine) giveIndication(p *mcspdu.TokenGiveIndication) *RejectError {
	if m.merge != nil {
		// 11.41: the id may still be in use here for another token.
		m.sendUp(&mcspdu.TokenGiveResponse{Result: mcspdu.ResultDomainMerging, Recipient: p.Recipient, Token: p.Token})
		return nil
	}
	if t := m.tokens[p.Token]; t != nil && t.kind == mcspdu.TokenInhibited {
		return fault(mcspdu.DiagnosticTokenIDConflict, "offers token %d, which is inhibited", t.id)
	}
	if err := m.roomForToken(p.Token); err != nil {
		return err
	}
	m.offer(p)
	return nil
}

// giveResponse changes the token at each provider on its way up (11.42).
func (m *Machine) giveResponse(p *mcspdu.TokenGiveResponse) {
	t := m.tokens[p.Token]
	if t == nil || t.recipient != p.Recipient {
		return
	}
	donor := t.grabber
	switch {
	case p.Result == mcspdu.ResultSuccessful:
		m.setToken(t.id, mcspdu.TokenGrabbed, p.Recipient, 0)
	case m.users[donor] != nil:
		returned := m.setToken(t.id, mcspdu.TokenGrabbed, donor, 0)
		returned.declined = true
	default:
		m.deleteToken(t)
	}
	if m.up != nil {
		m.sendUp(p)
	} else if donor != 0 {
		m.confirmGive(donor, p.Token, p.Result)
	}
}

// pleaseIndication handles a TokenPleaseIndication (11.45).
func (m *Machine) pleaseIndication(p *mcspdu.TokenPleaseIndication) {
	if t := m.confirmedToken(p.Token); t != nil {
		m.sendToUsers(t.possessors(), p)
	}
}

// tokenConfirm handles the confirm of a grab (11.37), an inhibit (11.39), a give
// (11.43) or a test (11.49). It brings the base in line with the status that the
// confirm reports to u, and passes the confirm on.
func (m *Machine) tokenConfirm(p mcspdu.PDU, u userID, id tokenID, status mcspdu.TokenStatus) *RejectError {
	switch status {
	case mcspdu.TokenSelfGrabbed, mcspdu.TokenSelfInhibited:
		if err := m.roomForToken(id); err != nil {
			return err
		}
		if status == mcspdu.TokenSelfGrabbed {
			m.setToken(id, mcspdu.TokenGrabbed, u, 0)
		} else {
			m.inhibit(id, u)
		}
	case mcspdu.TokenNotInUse:
		if t := m.tokens[id]; t != nil {
			m.deleteToken(t)
		}
	case mcspdu.TokenOtherGrabbed, mcspdu.TokenOtherInhibited, mcspdu.TokenOtherGiving:
		m.letGo(m.tokens[id], u)
	default:
		// A give is under way. Its response may have passed here already, so the
		// base is at least as recent as the confirm.
	}
	m.sendToUser(u, p)
	return nil
}

// releaseConfirm handles a TokenReleaseConfirm (11.47). It adds the one change that a
// status hides: a user who is giving a token to itself has released it, and is now
// only the recipient (13.8).
func (m *Machine) releaseConfirm(p *mcspdu.TokenReleaseConfirm) *RejectError {
	if t := m.tokens[p.Token]; t != nil && p.Result == mcspdu.ResultSuccessful && p.Status == mcspdu.TokenSelfRecipient {
		if t.kind == mcspdu.TokenGiving || t.declined {
			m.letGo(t, p.Initiator)
		}
	}
	return m.tokenConfirm(p, p.Initiator, p.Token, p.Status)
}
