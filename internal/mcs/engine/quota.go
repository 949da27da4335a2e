package engine

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/credit"
)

const (
	quotaStart = 64 << 10
	quotaMax   = 2 << 20
	quotaIdle  = time.Second

	// quotaPoolSize is what all inputs of one priority may hold, between them,
	// beyond quotaStart each.
	quotaPoolSize = 32 << 20

	// pduOverhead is charged for each PDU on top of its octets, to cover the
	// structures that describe it.
	pduOverhead = 64
)

// A quotaPool counts the octets that quotas hold beyond quotaStart.
type quotaPool struct{ drawn atomic.Int64 }

// A quota bounds what one input has in flight (13.2). On a MAP island it is
// also the end-to-end window, so it opens gradually, as TCP's does. One
// goroutine at a time may wait on it.
type quota struct {
	pool *quotaPool
	wake chan struct{}

	mu       sync.Mutex
	used     int
	limit    int
	pressed  int       // octets still in flight from when the limit was last reached
	emptied  time.Time // when used last fell to zero
	ahead    int       // octets that may be read whatever the limit
	blocked  bool
	released int64
}

func newQuota(pool *quotaPool) *quota {
	return &quota{pool: pool, wake: make(chan struct{}, 1), limit: quotaStart}
}

// wait blocks until the input may produce more, and returns how much. It
// returns 0 if ctx or done ends first.
func (q *quota) wait(ctx context.Context, done <-chan struct{}) int {
	for {
		if n := q.room(time.Now); n > 0 {
			return n
		}
		select {
		case <-q.wake:
			continue
		case <-ctx.Done():
		case <-done:
		}
		q.mu.Lock()
		q.blocked = false
		q.mu.Unlock()
		return 0
	}
}

// room returns how much the input may produce now. The first quotaStart octets
// never depend on the quotaPool, so an input without room has octets in flight,
// and their release is sure to wake it.
func (q *quota) room(now func() time.Time) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used == 0 && q.limit > quotaStart && now().Sub(q.emptied) >= quotaIdle {
		q.limit = quotaStart
	}
	spare := max(0, int(quotaPoolSize-q.pool.drawn.Load()))
	n := min(q.limit, max(q.used, quotaStart)+spare) - q.used
	q.blocked = n <= 0
	return max(n, q.ahead)
}

// allow lets a blocked input produce n octets more, unless that would leave it with over
// most in flight. It reports whether it did.
func (q *quota) allow(n, most int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used+n > most {
		return false
	}
	q.ahead = n
	signal(q.wake)
	return true
}

// portion returns the most that one batch should cost. Credit returns by whole batches,
// so with fewer in flight the input would stop and wait.
func (q *quota) portion() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.limit / 4
}

// charge records input. It may overdraw the quota, since PDUs are not divisible.
func (q *quota) charge(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(n)
	q.ahead = max(q.ahead-n, 0)
	if q.used >= q.limit {
		q.pressed = q.used
	}
}

// A quotaHold is the hold on octets that have been charged.
type quotaHold struct {
	credit.Hold
	quota *quota
	cost  int
}

var quotaHolds = sync.Pool{New: func() any { return new(quotaHold) }}

func (q *quota) newHold(cost int) *quotaHold {
	h := quotaHolds.Get().(*quotaHold)
	h.quota = q
	h.cost = cost
	h.Init(h)
	return h
}

// Taken implements credit.Source.
func (h *quotaHold) Taken() {
	h.quota.release(h.cost)
	*h = quotaHold{}
	quotaHolds.Put(h)
}

// release returns octets that charge took.
func (q *quota) release(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(-n)
	q.released += int64(n)
	growth := min(n, q.pressed)
	q.pressed -= growth
	q.limit = min(q.limit+growth, quotaMax)
	if q.used == 0 {
		q.emptied = time.Now()
	}
	if q.blocked {
		signal(q.wake)
	}
}

func (q *quota) add(n int) {
	before := max(q.used, quotaStart)
	q.used += n
	if diff := max(q.used, quotaStart) - before; diff != 0 {
		q.pool.drawn.Add(int64(diff))
	}
}

// state reports whether the input is being held back, and the total released.
func (q *quota) state() (blocked bool, released int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.blocked, q.released
}

// signal leaves a wake-up in c, which has room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
