package domain

import (
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

func TestALinkSkipsTailsUntilTheMessageThatItMissedHasEnded(t *testing.T) {
	for _, how := range []string{"last segment", "detach"} {
		m := machine(Config{})
		sender, receiver := below(t, m, 2, nil), below(t, m, 2, nil)
		from, to := sender.user(), receiver.user(7)
		segment := func(begin, end bool) {
			d := data(from, 7, "part")
			d.Begin, d.End = begin, end
			sender.say(d)
		}
		receiver.say(&mcspdu.ChannelLeaveRequest{Channels: []channelID{7}})
		segment(true, false)
		receiver.say(&mcspdu.ChannelJoinRequest{Initiator: to, Channel: 7})
		if !receiver.link.SkipsTails() {
			t.Fatal("the link would get a tail without its head")
		}
		if how == "detach" {
			sender.say(&mcspdu.DetachUserRequest{Reason: mcspdu.ReasonUserRequested, Users: []userID{from}})
		} else {
			segment(false, true)
			segment(true, false)
		}
		if receiver.link.SkipsTails() {
			t.Errorf("it still skips tails after the %s", how)
		}
	}
}
