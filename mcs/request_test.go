package mcs_test

import (
	"context"
	"testing"

	"github.com/mapgw/mapgw/mcs"
)

func TestChannels(t *testing.T) {
	b := newBench(t)
	n := b.top()
	one, two := n.dial(), n.dial()
	ch := must(one.JoinNew(b.ctx))
	b.ok(two.Join(b.ctx, ch))
	b.ok(one.Send(b.ctx, ch, []byte("assigned")))
	b.hears(two, "assigned")

	b.ok(two.Leave(b.ctx, ch))
	b.is(two.Leave(b.ctx, ch), mcs.ErrNotJoined)
	b.ok(one.Send(b.ctx, ch, []byte("missed")))
	b.ok(one.Send(b.ctx, two.ID().Channel(), []byte("direct")))
	b.hears(two, "direct")

	b.ok(one.Leave(b.ctx, ch))
	b.eventually("the channel has ended", func() bool { return n.status().Channels == 0 })
	b.is(one.Join(b.ctx, ch), mcs.ErrNoSuchChannel)
	b.is(one.Join(b.ctx, 0), mcs.ErrNoSuchChannel)
	b.is(one.Send(b.ctx, 0, nil), mcs.ErrNoSuchChannel)
	b.is(one.Join(b.ctx, two.ID().Channel()), mcs.ErrOtherUserID)
	if one.Leave(b.ctx, one.ID().Channel()) == nil || one.Send(b.ctx, 7, nil, mcs.Priority(9)) == nil {
		t.Error("a request that cannot work was accepted")
	}
}

func TestTooManyUsers(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{}, mcs.DomainConfig{Maximum: mcs.Parameters{MaxUsers: 1}})
	n.dial()
	_, err := mcs.Dial(b.ctx, "t123://"+n.addr)
	b.is(err, mcs.ErrTooManyUsers)
}

func TestPrivateChannels(t *testing.T) {
	b := newBench(t)
	n := b.top()
	manager, guest := n.dial(), n.child(mcs.Config{}, mcs.DomainConfig{}).dial()
	ch := must(manager.Convene(b.ctx))
	b.is(guest.Join(b.ctx, ch), mcs.ErrNotAdmitted)
	b.is(guest.Admit(b.ctx, ch, guest.ID()), mcs.ErrNotManager)
	b.is(manager.Admit(b.ctx, ch, 5), mcs.ErrNoSuchUser)

	b.ok(manager.Admit(b.ctx, ch, guest.ID()))
	b.event(guest, &mcs.Admitted{Channel: ch, Manager: manager.ID()})
	b.ok(guest.Join(b.ctx, ch))
	b.ok(manager.Send(b.ctx, ch, []byte("secret")))
	b.hears(guest, "secret")

	b.ok(manager.Expel(b.ctx, ch, guest.ID()))
	b.event(guest, &mcs.Expelled{Channel: ch, Reason: mcs.ReasonUserRequested})
	b.is(guest.Send(b.ctx, ch, nil), mcs.ErrNotAdmitted)
	b.is(guest.Leave(b.ctx, ch), mcs.ErrNotJoined)

	b.ok(manager.Admit(b.ctx, ch, guest.ID()))
	b.event(guest, &mcs.Admitted{Channel: ch, Manager: manager.ID()})
	b.ok(guest.Send(b.ctx, ch, nil))
	b.is(guest.Disband(b.ctx, ch), mcs.ErrNotManager)
	b.ok(manager.Disband(b.ctx, ch))
	b.event(guest, &mcs.Expelled{Channel: ch, Reason: mcs.ReasonChannelPurged})
	b.is(manager.Expel(b.ctx, ch, guest.ID()), mcs.ErrNotManager)
}

func TestTokens(t *testing.T) {
	b := newBench(t)
	n := b.top()
	one, two := n.dial(), n.dial()
	status := func(u *mcs.User, want mcs.TokenStatus) {
		t.Helper()
		if got := must(u.Test(b.ctx, 1)); got != want {
			t.Fatalf("the token is %v, want %v", got, want)
		}
	}
	offer := func(from, to *mcs.User) func() error {
		given := background(func() error { return from.Give(b.ctx, 1, to.ID()) })
		b.event(to, &mcs.TokenOffered{Token: 1, Giver: from.ID()})
		return given
	}

	b.ok(one.Inhibit(b.ctx, 1))
	b.ok(two.Inhibit(b.ctx, 1))
	b.is(one.Grab(b.ctx, 1), mcs.ErrTokenNotAvailable)
	b.ok(two.Release(b.ctx, 1))
	b.is(two.Release(b.ctx, 1), mcs.ErrTokenNotPossessed)
	b.ok(one.Grab(b.ctx, 1))
	status(two, mcs.TokenOtherGrabbed)

	b.ok(two.Please(b.ctx, 1))
	b.event(one, &mcs.TokenWanted{Token: 1, User: two.ID()})
	b.is(two.Accept(b.ctx, 1), mcs.ErrNotOffered)

	given := offer(one, two)
	b.is(one.Give(b.ctx, 1, two.ID()), mcs.ErrTokenNotPossessed)
	b.ok(two.Refuse(b.ctx, 1))
	b.is(given(), mcs.ErrUserRejected)
	status(one, mcs.TokenSelfGrabbed)

	given = offer(one, two)
	b.ok(two.Accept(b.ctx, 1))
	b.ok(given())
	status(two, mcs.TokenSelfGrabbed)

	given = offer(two, one)
	b.ok(two.Release(b.ctx, 1))
	b.is(given(), mcs.ErrTokenNotPossessed)
	b.ok(one.Accept(b.ctx, 1))
	status(one, mcs.TokenSelfGrabbed)

	b.ok(one.Close(b.ctx))
	b.event(two, &mcs.Detached{User: one.ID(), Reason: mcs.ReasonUserRequested})
	status(two, mcs.TokenNotInUse)
	if two.Grab(b.ctx, 0) == nil || two.Please(b.ctx, 0) == nil {
		t.Error("token 0 was accepted")
	}
	b.is(two.Give(b.ctx, 1, 0), mcs.ErrNoSuchUser)
}

func TestAbandonedRequestKeepsItsConfirm(t *testing.T) {
	b := newBench(t)
	n := b.top()
	one, two := n.dial(), n.dial()
	b.ok(one.Grab(b.ctx, 1))
	ctx, cancel := context.WithCancel(b.ctx)
	given := background(func() error { return one.Give(ctx, 1, two.ID()) })
	b.event(two, &mcs.TokenOffered{Token: 1, Giver: one.ID()})
	cancel()
	b.is(given(), context.Canceled)
	b.ok(two.Refuse(b.ctx, 1))
	b.eventually("the token is back", func() bool { return must(one.Test(b.ctx, 1)) == mcs.TokenSelfGrabbed })

	given = background(func() error { return one.Give(b.ctx, 1, two.ID()) })
	b.event(two, &mcs.TokenOffered{Token: 1, Giver: one.ID()})
	b.ok(two.Accept(b.ctx, 1))
	b.ok(given())
}
