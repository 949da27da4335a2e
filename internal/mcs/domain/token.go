package domain

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// A token is in use somewhere in this provider's subtree (12.3). Below the top
// its state is that which this branch has seen.
type token struct {
	id         tokenID
	kind       mcspdu.TokenKind
	grabber    userID // grabbed, giving, ungivable; when giving, maybe of another subtree
	recipient  userID // giving, given
	inhibitors set[userID]

	declined    bool // grabbed again because the recipient declined; see releaseConfirm
	unconfirmed bool // a merge has yet to settle it
}

func (t *token) attributes() mcspdu.TokenAttributes {
	return mcspdu.TokenAttributes{
		Kind: t.kind, Token: t.id,
		Grabber: t.grabber, Recipient: t.recipient, Inhibitors: sorted(t.inhibitors),
	}
}

// possessors returns the users who grab, inhibit or are being given t.
func (t *token) possessors() []userID {
	return pick(append(sorted(t.inhibitors), t.grabber, t.recipient), func(id userID) bool { return id != 0 })
}

// status is what a user is told of t, which may be nil, in the order of 13.8.
func (t *token) status(u userID) mcspdu.TokenStatus {
	switch {
	case t == nil:
		return mcspdu.TokenNotInUse
	case t.recipient == u:
		return mcspdu.TokenSelfRecipient
	case t.inhibitors.has(u):
		return mcspdu.TokenSelfInhibited
	case t.kind == mcspdu.TokenInhibited:
		return mcspdu.TokenOtherInhibited
	case t.kind == mcspdu.TokenGrabbed && t.grabber == u:
		return mcspdu.TokenSelfGrabbed
	case t.kind == mcspdu.TokenGrabbed:
		return mcspdu.TokenOtherGrabbed
	case t.grabber == u:
		return mcspdu.TokenSelfGiving
	}
	return mcspdu.TokenOtherGiving
}

// confirmedToken returns the token that the higher provider means by id.
func (m *Machine) confirmedToken(id tokenID) *token {
	if t := m.tokens[id]; t != nil && !t.unconfirmed {
		return t
	}
	return nil
}

// roomForToken says why the base has no room for the token.
func (m *Machine) roomForToken(id tokenID) *RejectError {
	if m.tokens[id] == nil && len(m.tokens) >= m.params.MaxTokenIDs {
		return fault(mcspdu.DiagnosticTooManyTokens, "exceeds maxTokenIds (%d)", m.params.MaxTokenIDs)
	}
	return nil
}

// setToken puts a token in a state with no inhibitors, creating it if need be.
func (m *Machine) setToken(id tokenID, kind mcspdu.TokenKind, grabber, recipient userID) *token {
	t := m.tokens[id]
	if t == nil {
		t = &token{id: id}
		m.tokens[id] = t
	}
	m.recordGive(t, grabber, recipient)
	for _, u := range t.possessors() {
		m.unindexToken(u, id)
	}
	*t = token{id: id, kind: kind, grabber: grabber, recipient: recipient, unconfirmed: t.unconfirmed}
	for _, u := range t.possessors() {
		m.indexToken(u, id)
	}
	return t
}

func (m *Machine) inhibit(id tokenID, u userID) {
	t := m.tokens[id]
	if t == nil || t.kind != mcspdu.TokenInhibited {
		t = m.setToken(id, mcspdu.TokenInhibited, 0, 0)
	}
	t.inhibitors.add(u)
	m.indexToken(u, id)
}

func (m *Machine) deleteToken(t *token) {
	m.recordGive(t, 0, 0)
	for _, u := range t.possessors() {
		m.unindexToken(u, t.id)
	}
	delete(m.tokens, t.id)
}

// HasTokens reports whether a user below the link grabs, inhibits or is being given a token.
func (l *Link) HasTokens() bool {
	for u := range l.users {
		if len(l.m.tokensOf[u]) > 0 {
			return true
		}
	}
	return false
}

// indexToken notes that u grabs, inhibits or is being given a token.
func (m *Machine) indexToken(u userID, id tokenID) {
	ids := m.tokensOf[u]
	ids.add(id)
	m.tokensOf[u] = ids
}

func (m *Machine) unindexToken(u userID, id tokenID) {
	delete(m.tokensOf[u], id)
	if len(m.tokensOf[u]) == 0 {
		delete(m.tokensOf, u)
	}
}

// letGo ends u's part as grabber or inhibitor of t, which may be nil, and
// reports whether it had one (11.46).
func (m *Machine) letGo(t *token, u userID) bool {
	switch {
	case t == nil:
		return false
	case t.inhibitors.has(u):
		delete(t.inhibitors, u)
		m.unindexToken(u, t.id)
		if len(t.inhibitors) == 0 {
			m.deleteToken(t)
		}
	case t.grabber != u:
		return false
	case t.kind == mcspdu.TokenGiving:
		m.setToken(t.id, mcspdu.TokenGiven, 0, t.recipient)
	default:
		m.deleteToken(t)
	}
	return true
}

// releaseAll takes a deleted user off all its tokens, and returns those that
// have become ungivable.
func (m *Machine) releaseAll(u userID) (ungivable []*token) {
	for _, id := range sorted(m.tokensOf[u]) {
		switch t := m.tokens[id]; {
		case t.recipient != u:
			m.letGo(t, u)
		case m.users[t.grabber] != nil:
			ungivable = append(ungivable, m.setToken(id, mcspdu.TokenUngivable, t.grabber, 0))
		default:
			m.deleteToken(t)
		}
	}
	return ungivable
}

// returnUngivable has the top give tokens back to their donors (11.43).
func (m *Machine) returnUngivable(tokens []*token) {
	for _, t := range tokens {
		if m.tokens[t.id] == t && t.kind == mcspdu.TokenUngivable {
			m.setToken(t.id, mcspdu.TokenGrabbed, t.grabber, 0)
			m.confirmGive(t.grabber, t.id, mcspdu.ResultNoSuchUser)
		}
	}
}
