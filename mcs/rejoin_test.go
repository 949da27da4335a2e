package mcs_test

import (
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/mcs"
)

// A join confirm overtakes data of lower priorities. So a subtree that leaves and
// joins again can meet the head of one message, and then the tail of another.
func TestRejoiningSplicesNoMessages(t *testing.T) {
	b := newBench(t)
	n := b.top()
	const high = mcspdu.PriorityHigh
	witness, from, to := n.attach(7, 8), n.terminal(), n.terminal(7)
	send := func(tsdus ...[]byte) {
		from.tcs[high].write(append(tsdus, from.message(8, high, []byte("routed")))...)
		for b.message(witness).Channel != 8 {
		}
	}
	head := func(s string) []byte { return from.segment(7, high, true, false, []byte(s)) }
	tail := func(s string) []byte { return from.segment(7, high, false, true, []byte(s)) }
	control := to.tcs[0]
	send(head("a"))
	control.write(encode(&mcspdu.ChannelLeaveRequest{Channels: []mcspdu.ChannelID{7}}), encode(&mcspdu.TokenTestRequest{Initiator: to.id, Token: 1}))
	await[*mcspdu.TokenTestConfirm](control)
	send(tail("A"), head("b"))
	control.write(encode(&mcspdu.ChannelJoinRequest{Initiator: to.id, Channel: 7}))
	await[*mcspdu.ChannelJoinConfirm](control)
	send(from.segment(7, high, false, false, []byte("-")))
	send(tail("B"), head("c"))
	send(tail("C"), from.message(7, high, []byte(".")))

	var got []byte
	for len(got) == 0 || got[len(got)-1] != '.' {
		got = append(got, await[*mcspdu.Data](to.tcs[high]).UserData...)
	}
	if want := "acC."; string(got) != want {
		t.Errorf("the segments were %q, want %q", got, want)
	}
}

func TestReadmissionComesAfterItsExpulsion(t *testing.T) {
	b := newBench(t)
	n := b.top()
	manager, member := n.attach(), n.attach(7)
	ch := must(manager.Convene(b.ctx))
	admitted := &mcs.Admitted{Channel: ch, Manager: manager.ID()}
	b.ok(manager.Send(b.ctx, 7, []byte("unread"), mcs.Low))
	b.ok(manager.Admit(b.ctx, ch, member.ID()))
	b.ok(manager.Expel(b.ctx, ch, member.ID()))
	b.ok(manager.Admit(b.ctx, ch, member.ID()))

	b.event(member, admitted)
	b.hears(member, "unread")
	b.event(member, &mcs.Expelled{Channel: ch, Reason: mcs.ReasonUserRequested})
	b.event(member, admitted)
}
