package engine

import (
	"testing"
	"time"
)

// cycle fills q and releases it all, in batches. It returns what went through.
func cycle(q *quota) (window int) {
	const batch = 4096
	for q.room(time.Now) > 0 {
		q.charge(batch)
		window += batch
	}
	for range window / batch {
		q.release(batch)
	}
	// A slow machine must not pass for an idle input.
	q.emptied = time.Now().Add(time.Hour)
	return window
}

func TestQuotaGrowsWhileItIsTheLimit(t *testing.T) {
	q := newQuota(new(quotaPool))
	for range 100 {
		q.charge(quotaStart / 2)
		q.release(quotaStart / 2)
	}
	for _, want := range []int{64 << 10, 128 << 10, 256 << 10, 512 << 10} {
		if got := cycle(q); got != want {
			t.Fatalf("the window is %d, want %d", got, want)
		}
	}
	for range 10 {
		cycle(q)
	}
	if got := cycle(q); got != quotaMax {
		t.Errorf("the window ends at %d, want %d", got, quotaMax)
	}
	if got := q.room(func() time.Time { return q.emptied.Add(quotaIdle) }); got != quotaStart {
		t.Errorf("after idling the window is %d, want %d", got, quotaStart)
	}
}

func TestQuotaPoolBoundsManyInputs(t *testing.T) {
	var pool quotaPool
	quotas := make([]*quota, 100)
	total := 0
	for i := range quotas {
		q := newQuota(&pool)
		q.limit = quotaMax
		q.emptied = time.Now().Add(time.Hour)
		n := q.room(time.Now)
		if n < quotaStart {
			t.Fatalf("input %d has room for only %d", i, n)
		}
		q.charge(n)
		quotas[i] = q
		total += n
	}
	if want := quotaPoolSize + len(quotas)*quotaStart; total != want {
		t.Errorf("%d octets are in flight, want %d", total, want)
	}
	for _, q := range quotas {
		q.release(q.used)
	}
	if n := pool.drawn.Load(); n != 0 {
		t.Errorf("%d octets of the quotaPool are still drawn", n)
	}
}
