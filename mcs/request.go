package mcs

import (
	"context"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
)

type verb uint8

const (
	verbJoin verb = iota
	verbConvene
	verbGrab
	verbInhibit
	verbGive
	verbRelease
	verbTest
)

// A question is what a confirm says about its request. Confirms of the same
// question come in order; others may pass each other.
type question struct {
	verb    verb
	subject uint16 // a channel or a token
}

type answer struct {
	result  mcspdu.Result
	channel ChannelID
	status  TokenStatus
}

// tell makes a request that has no confirm. If check is not nil, it runs under
// mu just before the provider sees p, and may veto it.
func (u *User) tell(ctx context.Context, p mcspdu.PDU, check func() error) error {
	return u.explain(ctx, u.attachment.Request(ctx, p, func() error {
		if check == nil {
			return nil
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		return check()
	}))
}

// ask makes a request and waits for its confirm. If ctx ends first, the entry in
// waiting stays to take that confirm, so that it answers no later request.
func (u *User) ask(ctx context.Context, q question, p mcspdu.PDU) (answer, error) {
	defer u.attachment.Expect()()
	confirm := make(chan answer, 1)
	err := u.tell(ctx, p, func() error {
		if q.verb == verbGive && len(u.waiting[q]) > 0 {
			// Its refusal would pass the confirm of the offer that is open.
			return ErrTokenNotPossessed
		}
		u.waiting[q] = append(u.waiting[q], confirm)
		return nil
	})
	if err != nil {
		return answer{}, err
	}
	a, err := engine.Await(ctx, u.attachment, confirm)
	if err != nil {
		return a, u.explain(ctx, err)
	}
	return a, resultError(a.result)
}

// resolve gives a to the oldest request that asked q. The caller holds mu.
func (u *User) resolve(q question, a answer) {
	waiting := u.waiting[q]
	if len(waiting) == 0 {
		return
	}
	waiting[0] <- a
	u.waiting[q] = waiting[1:]
	if len(waiting) == 1 {
		delete(u.waiting, q)
	}
}

// observe keeps the user's state in step with its provider's, however far
// behind Receive is. It reports whether p makes any event.
func (u *User) observe(p mcspdu.PDU) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if p, ok := p.(*mcspdu.DetachUserIndication); ok {
		return len(p.Users) > 0
	}
	return u.observeChannel(p) || u.observeToken(p)
}
