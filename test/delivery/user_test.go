package delivery

import (
	"context"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

// A labUser is a plain T.123 terminal on its gateway's loopback, run by the test itself.
type labUser struct {
	*mcs.User
	t   *testing.T
	ctx context.Context
}

// attachUser returns a user who has joined its own channel, and the given ones.
func attachUser(t *testing.T, g *rig.Gateway, channels ...mcs.ChannelID) labUser {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 4*lab.Patience)
	t.Cleanup(cancel)
	u := labUser{t: t, ctx: ctx}
	var err error
	g.Do(func() { u.User, err = mcs.Dial(ctx, "t123://127.0.0.1/ops") })
	rig.Must(t, err)
	t.Cleanup(func() { _ = u.Close(t.Context()) }) // That context has ended, so this cuts the connection.
	for _, c := range append(channels, u.ID().Channel()) {
		rig.Must(t, u.Join(ctx, c))
	}
	return u
}

func (u labUser) say(c mcs.ChannelID, text string, opts ...mcs.SendOption) {
	u.t.Helper()
	rig.Must(u.t, u.Send(u.ctx, c, []byte(text), opts...))
}

// nextEvent returns the user's next event of a type, and passes over all others.
func nextEvent[E mcs.Event](u labUser) E {
	u.t.Helper()
	for {
		event, err := u.Receive(u.ctx)
		rig.Must(u.t, err)
		if e, ok := event.(E); ok {
			return e
		}
	}
}

// expect fails the test unless the user's next message has a text.
func (u labUser) expect(text string) {
	u.t.Helper()
	if m := nextEvent[*mcs.Message](u); string(m.Data) != text {
		u.t.Fatalf("user %d got %.40q on channel %d, want %.40q", u.ID(), m.Data, m.Channel, text)
	}
}

// reachMulticast has a user send on a channel until it comes to the gateways by multicast.
// Each hearer gets all of that.
func (u labUser) reachMulticast(c mcs.ChannelID, hearers []labUser, gateways []*rig.Gateway, opts ...mcs.SendOption) {
	u.t.Helper()
	for _, g := range gateways {
		lab.Eventually(u.t, g.Name+" is on multicast", func() bool {
			u.say(c, "warm-up", opts...)
			for _, h := range hearers {
				h.expect("warm-up")
			}
			return g.Path(int(c)) == rig.Multicast
		})
	}
}
