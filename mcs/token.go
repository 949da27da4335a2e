package mcs

import (
	"context"
	"errors"
	"fmt"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

var errTokenZero = errors.New("token ids start at 1")

// Grab takes sole possession of a token, or fails with [ErrTokenNotAvailable].
// A user that alone inhibits a token may grab it.
func (u *User) Grab(ctx context.Context, t TokenID) error {
	_, err := u.askToken(ctx, "grab", verbGrab, t, &mcspdu.TokenGrabRequest{Initiator: u.id(), Token: mcspdu.TokenID(t)})
	return err
}

// Inhibit takes shared possession of a token, which keeps others from grabbing
// it. It fails with [ErrTokenNotAvailable] if another user has grabbed it.
func (u *User) Inhibit(ctx context.Context, t TokenID) error {
	_, err := u.askToken(ctx, "inhibit", verbInhibit, t, &mcspdu.TokenInhibitRequest{Initiator: u.id(), Token: mcspdu.TokenID(t)})
	return err
}

// Release gives up a token, as detaching would. It fails with
// [ErrTokenNotPossessed] if the user does not hold it.
func (u *User) Release(ctx context.Context, t TokenID) error {
	_, err := u.askToken(ctx, "release", verbRelease, t, &mcspdu.TokenReleaseRequest{Initiator: u.id(), Token: mcspdu.TokenID(t)})
	return err
}

// Test returns a token's status.
func (u *User) Test(ctx context.Context, t TokenID) (TokenStatus, error) {
	return u.askToken(ctx, "test", verbTest, t, &mcspdu.TokenTestRequest{Initiator: u.id(), Token: mcspdu.TokenID(t)})
}

// Give offers a grabbed token to another user, and waits for its answer. If that
// user refuses, Give fails with [ErrUserRejected] and the token stays here. If
// this user releases the token meanwhile, Give fails with [ErrTokenNotPossessed].
func (u *User) Give(ctx context.Context, t TokenID, to UserID) error {
	if to < mcspdu.MinDynamicID {
		return tokenError("give", t, ErrNoSuchUser)
	}
	_, err := u.askToken(ctx, "give", verbGive, t,
		&mcspdu.TokenGiveRequest{Initiator: u.id(), Token: mcspdu.TokenID(t), Recipient: mcspdu.UserID(to)})
	return err
}

// Accept takes a token after a [*TokenOffered] event.
func (u *User) Accept(ctx context.Context, t TokenID) error {
	return tokenError("accept", t, u.respond(ctx, t, mcspdu.ResultSuccessful))
}

// Refuse declines a token after a [*TokenOffered] event.
func (u *User) Refuse(ctx context.Context, t TokenID) error {
	return tokenError("refuse", t, u.respond(ctx, t, mcspdu.ResultUserRejected))
}

func (u *User) respond(ctx context.Context, t TokenID, r mcspdu.Result) error {
	return u.tell(ctx, &mcspdu.TokenGiveResponse{Result: r, Recipient: u.id(), Token: mcspdu.TokenID(t)}, func() error {
		if !u.offered[t] {
			return ErrNotOffered
		}
		delete(u.offered, t)
		return nil
	})
}

// Please sends a [*TokenWanted] event to the users that hold a token, if any.
func (u *User) Please(ctx context.Context, t TokenID) error {
	if t == 0 {
		return tokenError("ask for", t, errTokenZero)
	}
	return tokenError("ask for", t, u.tell(ctx, &mcspdu.TokenPleaseRequest{Initiator: u.id(), Token: mcspdu.TokenID(t)}, nil))
}

func (u *User) askToken(ctx context.Context, action string, v verb, t TokenID, p mcspdu.PDU) (TokenStatus, error) {
	if t == 0 {
		return 0, tokenError(action, t, errTokenZero)
	}
	a, err := u.ask(ctx, question{v, uint16(t)}, p)
	return a.status, tokenError(action, t, err)
}

func tokenError(action string, t TokenID, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s token %d: %w", action, t, err)
}

// observeToken is observe for the PDUs about tokens.
func (u *User) observeToken(p mcspdu.PDU) bool {
	confirm := func(v verb, c mcspdu.TokenConfirm) {
		u.resolve(question{v, uint16(c.Token)}, answer{result: c.Result, status: TokenStatus(c.Status)})
	}
	switch p := p.(type) {
	case *mcspdu.TokenGrabConfirm:
		confirm(verbGrab, mcspdu.TokenConfirm(*p))
	case *mcspdu.TokenInhibitConfirm:
		confirm(verbInhibit, mcspdu.TokenConfirm(*p))
	case *mcspdu.TokenGiveConfirm:
		confirm(verbGive, mcspdu.TokenConfirm(*p))
	case *mcspdu.TokenTestConfirm:
		confirm(verbTest, mcspdu.TokenConfirm{Token: p.Token, Status: p.Status})
	case *mcspdu.TokenReleaseConfirm:
		confirm(verbRelease, mcspdu.TokenConfirm(*p))
		if p.Result == mcspdu.ResultSuccessful {
			// 11.42: a giver that has let go is not told the recipient's answer.
			confirm(verbGive, mcspdu.TokenConfirm{Token: p.Token, Result: mcspdu.ResultTokenNotPossessed})
		}
	case *mcspdu.TokenGiveIndication:
		u.offered[TokenID(p.Token)] = true
		return true
	case *mcspdu.TokenPleaseIndication:
		return true
	}
	return false
}
