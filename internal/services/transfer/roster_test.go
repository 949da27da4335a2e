package transfer

import (
	"testing"
	"time"
)

func begunRoster(start time.Time) *roster {
	r := newRoster(&call{batches: 1, wait: DefaultWait}, DefaultPause, nil)
	r.hear(1001, &hello{receiver: identity{1}, name: "r"}, start)
	r.begin()
	r.nextRound()
	return r
}

func TestASilentReceiverIsGivenUpUntilItSpeaks(t *testing.T) {
	start := time.Unix(1e9, 0)
	r := begunRoster(start)
	r.expire(start.Add(DefaultWait))
	if r.allAnswered() {
		t.Fatal("given up too soon")
	}
	later := start.Add(DefaultWait + time.Second)
	r.expire(later)
	if !r.allAnswered() || r.awaited(later) || r.results()[0].State != Lost {
		t.Fatalf("still waited for: %+v", r.results())
	}
	r.hear(1001, &report{}, later)
	if r.allAnswered() || !r.newcomer {
		t.Fatal("not asked again")
	}
}

func TestARestartBeforeTheOldUserIsMissedIsOneReceiver(t *testing.T) {
	now := time.Unix(1e9, 0)
	r := begunRoster(now)
	r.hear(1002, &hello{receiver: identity{1}, name: "r"}, now)
	r.detach(1001, now)
	r.hear(1002, &report{round: 1, settled: spans{{0, 1}}}, now)
	if got := r.results(); len(got) != 1 || got[0].State != Complete {
		t.Fatalf("got %+v", got)
	}
}

func TestAReportThatTheDetachOvertookStillCounts(t *testing.T) {
	now := time.Unix(1e9, 0)
	r := begunRoster(now)
	r.detach(1001, now)
	r.hear(1001, &report{round: 1, settled: spans{{0, 1}}}, now)
	if got := r.results(); got[0].State != Complete || r.awaited(now) {
		t.Fatalf("got %+v", got)
	}
}

func TestTheStreamPausesOnlyOnceForAReceiver(t *testing.T) {
	now := time.Unix(1e9, 0)
	r := begunRoster(now)
	now = now.Add(time.Minute)
	r.detach(1001, now)
	if !r.pausing(now) || r.pausing(now.Add(DefaultPause)) || !r.awaited(now.Add(DefaultPause)) {
		t.Fatal("the pause is not as long as set")
	}
	r.hear(1002, &hello{receiver: identity{1}}, now)
	now = now.Add(time.Minute)
	r.detach(1002, now)
	if r.pausing(now) {
		t.Fatal("paused again")
	}
}

func TestAReceiverThatNeverSettlesIsGivenUp(t *testing.T) {
	now := time.Unix(1e9, 0)
	r := begunRoster(now)
	for range maxPasses {
		r.hear(1001, &report{round: r.nextRound()}, now)
	}
	if r.needed(0) || r.results()[0].State != Unfinished {
		t.Fatalf("got %+v", r.results())
	}
}
