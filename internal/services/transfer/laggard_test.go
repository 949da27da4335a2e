package transfer

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// A slowOutput takes 2 MB a second until fast is closed.
type slowOutput struct {
	output
	fast chan struct{}
}

func (o *slowOutput) Write(b []byte) (int, error) {
	select {
	case <-time.After(time.Duration(len(b)) * time.Second / 2e6):
	case <-o.fast:
	}
	return o.output.Write(b)
}

func TestASlowReceiverIsNamedLeftBehindAndThenServed(t *testing.T) {
	b := newBench(t)
	content := noise(1, 24*mebibyte)
	b.write(b.src, "f", content)
	out := &slowOutput{fast: make(chan struct{})}
	quick, slow := b.receive("quick", ""), b.receive("slow", "", into(out))
	s := b.send(2, func(c *SendConfig) { c.LeaveBehind = true })
	b.ok(quick.wait())
	if out.size() == int64(len(content)) {
		t.Error("the quick receiver was held until the slow one had everything")
	}
	close(out.fast)
	b.ok(s.wait())
	b.ok(slow.wait())
	s.expectStates(Complete, Complete)
	s.await(Notice, "slow  "+string(isSlow))
	s.await(Notice, "slow  is left behind")
	b.same(quick.dir)
	if !bytes.Equal(out.data, content) {
		t.Error("the slow receiver got other content")
	}
}

func TestAReceiverThatIsLeftBehindComesBackForTheNextSender(t *testing.T) {
	b := newBench(t)
	b.write(b.src, "f", []byte("abcd"))
	r := b.receive("r", "")
	sender := b.attach()
	b.say(sender, &call{batches: 1})
	event, err := sender.Receive(b.ctx)
	b.ok(err)
	reply(b.ctx, sender, event.(*mcs.Message).Sender, &standby{on: true})
	r.await(Notice, "goes ahead")
	b.ok(sender.Close(b.ctx))
	b.succeed(b.send(1), r)
}

func TestASilentReceiverIsNamedWithinThreeSeconds(t *testing.T) {
	start := time.Unix(1e9, 0)
	r := begunRoster(start)
	r.hear(1002, &hello{receiver: identity{2}, name: "healthy"}, start)
	for _, user := range []mcs.UserID{1001, 1002} {
		r.hear(user, &want{round: r.round}, start)
	}
	r.review(start.Add(heartbeat+tick), false)
	if r.slowest != nil {
		t.Fatal("named between two signs of life")
	}
	later := start.Add(3*time.Second - tick)
	r.hear(1002, &report{}, later)
	r.review(later, false)
	if got := r.show(Event{}, later).Slowest; got != "r" {
		t.Errorf("%q is named", got)
	}
}

func TestNoOneIsBlamedForTheDelayOfOneThatHasGone(t *testing.T) {
	now := time.Unix(1e9, 0)
	r := begunRoster(now)
	r.hear(1002, &hello{receiver: identity{2}, name: "healthy", features: ownFeatures}, now)
	r.hear(1002, &want{round: r.round}, now)
	r.dueMark(now)
	now = now.Add(time.Second)
	r.detach(1001, now)
	if p, how := r.laggard(now); p != nil {
		t.Errorf("%s %s", p.name, how)
	}
}

func TestOneWhoIsAwayWhileLeftBehindIsAwaitedOnlyWhenItsTurnComes(t *testing.T) {
	now := time.Unix(1e9, 0)
	r := begunRoster(now)
	r.peers[0].behind = true
	r.detach(1001, now)
	if r.awaited(now) {
		t.Fatal("the others wait for it")
	}
	now = now.Add(time.Hour)
	r.recallAll(now)
	if !r.awaited(now) || r.awaited(now.Add(DefaultWait)) {
		t.Error("its wait did not begin with its turn")
	}
}

func TestHostsThatShareANameAreToldApart(t *testing.T) {
	now := time.Unix(1e9, 0)
	r := newRoster(&call{batches: 1}, 0, nil)
	for i, h := range []hello{
		{name: "alone", address: "192.0.2.9"},
		{name: "pc", address: "192.0.2.1"},
		{name: "pc", address: "192.0.2.2"}, // a clone, with the same identity
		{name: "pc", address: "192.0.2.2", receiver: identity{1}},
		{name: "pc", receiver: identity{2}},
	} {
		r.hear(mcs.UserID(1001+i), &h, now)
	}
	r.begin()
	var got []string
	for _, o := range r.results() {
		got = append(got, o.Name)
	}
	want := []string{"alone", "pc (192.0.2.1)", "pc (192.0.2.2, user 1003)", "pc (192.0.2.2, user 1004)", "pc (user 1005)"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
