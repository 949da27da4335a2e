package simulation

import "github.com/mapgw/mapgw/internal/codec/mcspdu"

// The tokens have the ids from 1 to tokenCount.
const tokenCount = 2

// A tokenState is what a user believes of one token.
type tokenState struct {
	held    bool
	pending bool // a grab, give or release is not yet confirmed
}

// A handover is the data that a gateway had taken from a token's holder when it let go.
// Within islands, the next holder's data does not overtake it.
type handover struct {
	from  *user
	token mcspdu.TokenID
	at    stamp
	sent  [priorities]progress
}

func (u *user) token(id mcspdu.TokenID) *tokenState { return &u.tokens[id-1] }

func (u *user) grab(id mcspdu.TokenID) {
	u.token(id).pending = true
	u.ask(&mcspdu.TokenGrabRequest{Initiator: u.id, Token: id}, &mcspdu.TokenGrabConfirm{}, int(id))
}

func (u *user) release(id mcspdu.TokenID) {
	u.letGo(id)
	u.ask(&mcspdu.TokenReleaseRequest{Initiator: u.id, Token: id}, &mcspdu.TokenReleaseConfirm{}, int(id))
}

func (u *user) give(id mcspdu.TokenID, to mcspdu.UserID) {
	u.letGo(id)
	p := &mcspdu.TokenGiveRequest{Initiator: u.id, Token: id, Recipient: to}
	u.announce(p, subject{topic: giveTopic, about: int(id), user: to, by: u.id})
	u.expect(&mcspdu.TokenGiveConfirm{}, int(id), nil)
	u.request(p)
}

func (u *user) please(id mcspdu.TokenID) {
	p := &mcspdu.TokenPleaseRequest{Initiator: u.id, Token: id}
	u.announce(p, subject{topic: pleaseTopic, about: int(id), by: u.id})
	u.request(p)
}

func (u *user) letGo(id mcspdu.TokenID) {
	*u.token(id) = tokenState{pending: true}
	if !u.steady() {
		return
	}
	h := &handover{from: u, token: id, at: u.w.stamp()}
	for p := range h.sent {
		if u.gatewayHasTaken(mcspdu.Priority(p)) {
			h.sent[p] = u.clocks[p].of(u)
		}
	}
	u.w.handovers[id] = h
}

// gatewayHasTaken reports whether nothing that u has sent is still on a terminal's connection.
func (u *user) gatewayHasTaken(p mcspdu.Priority) bool {
	if !u.node.isTerminal() || u.node.up == nil {
		return true
	}
	e, ok := u.node.up.lowerEnd.(*plainEnd)
	return ok && e.tcs[p].onTheWay == 0
}

func (u *user) tokenNews(pdu mcspdu.PDU) {
	switch p := pdu.(type) {
	case *mcspdu.TokenGrabConfirm:
		u.confirmed(p, int(p.Token))
		u.token(p.Token).pending = false
		if p.Result == mcspdu.ResultSuccessful {
			u.acquire(p.Token)
		}
	case *mcspdu.TokenReleaseConfirm:
		u.confirmed(p, int(p.Token))
		u.token(p.Token).pending = false
	case *mcspdu.TokenGiveConfirm:
		u.confirmed(p, int(p.Token))
		u.token(p.Token).pending = false
		if p.Status == mcspdu.TokenSelfGrabbed {
			u.acquire(p.Token)
		}
	case *mcspdu.TokenGiveIndication:
		u.indicated(p, subject{topic: giveTopic, about: int(p.Token), user: u.id, by: p.Initiator})
		u.later(0, func() { u.answerGive(p.Token) })
	case *mcspdu.TokenPleaseIndication:
		u.indicated(p, subject{topic: pleaseTopic, about: int(p.Token), by: p.Initiator})
		u.later(0, func() {
			if u.token(p.Token).held && p.Initiator != u.id {
				u.give(p.Token, p.Initiator)
			}
		})
	}
}

func (u *user) answerGive(id mcspdu.TokenID) {
	p := &mcspdu.TokenGiveResponse{Recipient: u.id, Token: id}
	if u.token(id).pending || oneIn(u.w.Rand, 8) {
		p.Result = mcspdu.ResultUserRejected
	} else {
		u.acquire(id)
	}
	u.request(p)
}

// acquire makes u the holder, whose data from now on follows the last holder's.
func (u *user) acquire(id mcspdu.TokenID) {
	w := u.w
	u.token(id).held = true
	u.checkGrabber()
	if u.onToken != nil {
		u.later(0, u.onToken)
		u.onToken = nil
	}
	h := w.handovers[id]
	if h == nil || h.from.node.top() != u.node.top() {
		return
	}
	delete(w.handovers, id)
	inIslands := h.from.node.reachesTopInIslands() && u.node.reachesTopInIslands()
	if inIslands && h.from != u && h.from.reliable() && u.steady() && w.mergedAt < h.at {
		u.follows = h
	}
}

// checkGrabber holds the tokens that u has against those of all others in its domain.
func (u *user) checkGrabber() {
	for _, other := range u.w.users {
		rival := other != u && other.steady() && u.steady() && other.node.sharesTop(u.node)
		for i, t := range u.tokens {
			if rival && t.held && other.tokens[i].held {
				u.w.fail(twoGrabbers, "%v and %v both hold token %d", u, other, i+1)
			}
		}
	}
}
