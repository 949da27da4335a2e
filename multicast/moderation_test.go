package multicast

import (
	"testing"
	"time"
)

func TestOnlyAStreamInBulkIsReadAtIntervals(t *testing.T) {
	for _, c := range []struct {
		name                   string
		perMillisecond, buffer int
		want                   time.Duration
	}{
		{"small messages", 150, DefaultReceiveBuffer, 0},
		{"100 Mbit/s", 12_500, DefaultReceiveBuffer, maxInterval},
		{"1 Gbit/s", 128 << 10, DefaultReceiveBuffer, 3 * time.Millisecond},
		{"1 Gbit/s into a small buffer", 128 << 10, 208 << 10, 0},
		{"10 Gbit/s", 1_250_000, DefaultReceiveBuffer, 0},
	} {
		m := moderator{buffer: c.buffer}
		m.on.Store(true)
		now := time.Unix(0, 0)
		var wait time.Duration
		for range 3 * ratePeriod / time.Millisecond {
			now = now.Add(time.Millisecond)
			wait = m.note(now, c.perMillisecond)
		}
		if wait.Round(time.Microsecond) != c.want {
			t.Errorf("%s: the wait is %v, want %v", c.name, wait, c.want)
		}
		if m.note(now.Add(time.Minute), c.perMillisecond) != 0 {
			t.Errorf("%s: still in bulk after a silence", c.name)
		}
	}
}

func TestAMutedSocketLosesNothing(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		mute := func() {
			t.Helper()
			b.moderator.interval = minInterval
			b.moderator.periodStart = time.Now().Add(time.Hour)
			a.say(a.group(1), "bulk")
			b.hear("bulk")
			if b.poller.muted == nil {
				t.Fatal("no socket is muted")
			}
		}
		b.Moderate(true)
		b.join(a.group(1))
		mute()
		b.Moderate(false)
		a.say(a.group(1), "at once")
		b.hear("at once")
		if b.poller.muted != nil {
			t.Error("a socket is muted with moderation off")
		}

		b.Moderate(true)
		mute()
		a.say(b.address(), "to another socket")
		b.hear("to another socket")

		mute()
		late := time.AfterFunc(10*minInterval, func() { _ = a.Send([]Burst{{To: a.group(1), Data: []byte("late")}}) })
		defer late.Stop()
		b.hear("late")

		mute()
		must(t, b.Leave(a.group(1)))
		a.say(b.address(), "after its close")
		b.hear("after its close")
	})
}
