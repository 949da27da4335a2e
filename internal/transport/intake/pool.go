package intake

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// A Pool is the octets that callers may send between them, beyond an allowance each.
// An ordinary caller stays within its allowance, so no other can crowd it out.
type Pool struct {
	what            string
	allowance, size int

	mu    sync.Mutex
	drawn int
}

// NewPool returns a pool of size octets. Its errors name the callers as what.
func NewPool(what string, allowance, size int) *Pool {
	return &Pool{what: what, allowance: allowance, size: size}
}

// A Tab is what one caller has sent. It is safe for concurrent use.
type Tab struct {
	pool    *Pool
	settled atomic.Bool

	// The pool's mutex guards these.
	sent int
	err  error
}

// Open starts a caller's tab.
func (p *Pool) Open() *Tab { return &Tab{pool: p} }

func (t *Tab) drawn() int { return max(t.sent-t.pool.allowance, 0) }

// Charge counts octets that have been read. After an error they must be dropped, and
// since the stream then has a gap, every later call fails too.
func (t *Tab) Charge(n int) error {
	if t.settled.Load() {
		return nil
	}
	p := t.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if t.settled.Load() || t.err != nil {
		return t.err
	}
	more := max(t.sent+n-p.allowance, 0) - t.drawn()
	if p.drawn+more > p.size {
		t.err = fmt.Errorf("%s are at their limit of %d octets between them, and this one has sent over %d", p.what, p.size, p.allowance)
		return t.err
	}
	p.drawn += more
	t.sent += n
	return nil
}

// Settle gives back what the tab has drawn, and makes later octets free.
func (t *Tab) Settle() {
	p := t.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drawn -= t.drawn()
	t.sent = 0
	t.settled.Store(t.err == nil)
}
