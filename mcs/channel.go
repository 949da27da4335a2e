package mcs

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// Join makes the user a receiver of ch: a static channel, an assigned one, or a
// private one that it was admitted to.
func (u *User) Join(ctx context.Context, ch ChannelID) error {
	if ch == 0 {
		return channelError("join", ch, ErrNoSuchChannel)
	}
	_, err := u.join(ctx, ch)
	return channelError("join", ch, err)
}

// JoinNew joins a newly assigned channel. Anyone who learns its id may join it
// too, and it ends when the last of them leaves.
func (u *User) JoinNew(ctx context.Context) (ChannelID, error) {
	a, err := u.join(ctx, 0)
	if err != nil {
		return 0, fmt.Errorf("join a new channel: %w", err)
	}
	return a.channel, nil
}

func (u *User) join(ctx context.Context, ch ChannelID) (answer, error) {
	return u.ask(ctx, question{verbJoin, uint16(ch)}, &mcspdu.ChannelJoinRequest{Initiator: u.id(), Channel: mcspdu.ChannelID(ch)})
}

// Leave stops the user from receiving ch. Messages that have arrived are kept.
func (u *User) Leave(ctx context.Context, ch ChannelID) error {
	if ch == u.ID().Channel() {
		return channelError("leave", ch, errors.New("a user stays joined to its own id"))
	}
	p := &mcspdu.ChannelLeaveRequest{Channels: []mcspdu.ChannelID{mcspdu.ChannelID(ch)}}
	return channelError("leave", ch, u.tell(ctx, p, func() error {
		if !u.joined[ch] {
			return ErrNotJoined
		}
		delete(u.joined, ch)
		return nil
	}))
}

// Convene makes a private channel, with this user as its manager. Only the
// manager and those it admits may join the channel or send to it.
func (u *User) Convene(ctx context.Context) (ChannelID, error) {
	a, err := u.ask(ctx, question{verb: verbConvene}, &mcspdu.ChannelConveneRequest{Initiator: u.id()})
	if err != nil {
		return 0, fmt.Errorf("convene a channel: %w", err)
	}
	return a.channel, nil
}

// Admit lets users into a channel that this user convened. Each gets an
// [*Admitted] event. Users that are not in the domain are passed over.
func (u *User) Admit(ctx context.Context, ch ChannelID, users ...UserID) error {
	return channelError("admit to", ch, u.manage(ctx, ch, users, func(ids []mcspdu.UserID) mcspdu.PDU {
		return &mcspdu.ChannelAdmitRequest{Initiator: u.id(), Channel: mcspdu.ChannelID(ch), Users: ids}
	}))
}

// Expel puts users out of a channel that this user convened. Each gets an
// [*Expelled] event.
func (u *User) Expel(ctx context.Context, ch ChannelID, users ...UserID) error {
	return channelError("expel from", ch, u.manage(ctx, ch, users, func(ids []mcspdu.UserID) mcspdu.PDU {
		return &mcspdu.ChannelExpelRequest{Initiator: u.id(), Channel: mcspdu.ChannelID(ch), Users: ids}
	}))
}

// usersPerPDU keeps a list of users within the smallest PDU that a domain may have.
const usersPerPDU = 24

func (u *User) manage(ctx context.Context, ch ChannelID, users []UserID, request func([]mcspdu.UserID) mcspdu.PDU) error {
	ids := make([]mcspdu.UserID, len(users))
	for i, id := range users {
		if id < mcspdu.MinDynamicID {
			return fmt.Errorf("user %d: %w", id, ErrNoSuchUser)
		}
		ids[i] = mcspdu.UserID(id)
	}
	for some := range slices.Chunk(ids, usersPerPDU) {
		if err := u.tell(ctx, request(some), func() error { return u.manages(ch) }); err != nil {
			return err
		}
	}
	return nil
}

func (u *User) manages(ch ChannelID) error {
	if !u.managed[ch] {
		return ErrNotManager
	}
	return nil
}

// Disband ends a channel that this user convened, as its detaching would. The
// manager and each admitted user get an [*Expelled] event. Flush first if the
// last messages matter: the request can overtake them.
func (u *User) Disband(ctx context.Context, ch ChannelID) error {
	p := &mcspdu.ChannelDisbandRequest{Initiator: u.id(), Channel: mcspdu.ChannelID(ch)}
	return channelError("disband", ch, u.tell(ctx, p, func() error {
		defer delete(u.managed, ch)
		return u.manages(ch)
	}))
}

func channelError(action string, ch ChannelID, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s channel %d: %w", action, ch, err)
}

// observeChannel is observe for the PDUs about channels. A provider gives an
// attachment only the admissions and expulsions that name its user.
func (u *User) observeChannel(p mcspdu.PDU) bool {
	switch p := p.(type) {
	case *mcspdu.ChannelJoinConfirm:
		ch := ChannelID(p.Channel)
		if p.Result == mcspdu.ResultSuccessful {
			u.joined[ch] = true
			delete(u.expelled, ch)
		}
		u.resolve(question{verbJoin, uint16(p.Requested)}, answer{result: p.Result, channel: ch})
	case *mcspdu.ChannelConveneConfirm:
		ch := ChannelID(p.Channel)
		if p.Result == mcspdu.ResultSuccessful {
			u.managed[ch] = true
			delete(u.expelled, ch)
		}
		u.resolve(question{verb: verbConvene}, answer{result: p.Result, channel: ch})
	case *mcspdu.ChannelAdmitIndication:
		delete(u.expelled, ChannelID(p.Channel))
		return true
	case *mcspdu.ChannelExpelIndication:
		delete(u.joined, ChannelID(p.Channel))
		u.expelled[ChannelID(p.Channel)] = true
		return true
	case *mcspdu.ChannelDisbandIndication:
		u.lose(ChannelID(p.Channel))
		u.expelled[ChannelID(p.Channel)] = true
		return true
	case *mcspdu.PurgeChannelsIndication:
		// A purged id is in use in the upper domain, so sending to it may be right.
		for _, id := range p.Purge {
			u.lose(ChannelID(id))
		}
		return len(p.Purge) > 0
	}
	return false
}

func (u *User) lose(ch ChannelID) {
	delete(u.joined, ch)
	delete(u.managed, ch)
}
