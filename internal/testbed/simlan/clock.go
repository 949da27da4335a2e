// Package simlan is a simulated LAN on virtual time: hosts on one switch, with
// datagrams, multicast groups and ordered streams.
//
// It runs on one goroutine and draws every chance from one seed, so a run can be
// replayed exactly.
package simlan

import (
	"container/heap"
	"time"
)

// An instant is the functions that run at one time, first come first served. A
// multicast brings every host one, so the agenda grows with the times and not the hosts.
type instant struct {
	at     time.Time
	key    int64 // at, as Unix time
	events []func()
	next   int // the first that has not run
}

type agenda []*instant

func (a agenda) Len() int           { return len(a) }
func (a agenda) Swap(i, j int)      { a[i], a[j] = a[j], a[i] }
func (a agenda) Less(i, j int) bool { return a[i].key < a[j].key }
func (a *agenda) Push(e any)        { *a = append(*a, e.(*instant)) } //nolint:forcetypeassert // Only Clock.At pushes.
func (a *agenda) Pop() any {
	last := len(*a) - 1
	e := (*a)[last]
	(*a)[last], *a = nil, (*a)[:last]
	return e
}

// A Clock runs functions in the order of their virtual times.
type Clock struct {
	now      time.Time
	agenda   agenda
	instants map[int64]*instant // the same, by key
	spare    []*instant         // that have passed, to use again
}

// Now returns the virtual time.
func (c *Clock) Now() time.Time { return c.now }

// At runs f at time t, or next if t has passed.
func (c *Clock) At(t time.Time, f func()) {
	t = later(t, c.now)
	in := c.instants[t.UnixNano()]
	if in == nil {
		if c.instants == nil {
			c.instants = map[int64]*instant{}
		}
		in = c.newInstant(t)
		c.instants[in.key] = in
		heap.Push(&c.agenda, in)
	}
	in.events = append(in.events, f)
}

func (c *Clock) newInstant(t time.Time) *instant {
	if len(c.spare) == 0 {
		return &instant{at: t, key: t.UnixNano()}
	}
	last := len(c.spare) - 1
	in := c.spare[last]
	c.spare = c.spare[:last]
	*in = instant{at: t, key: t.UnixNano(), events: in.events[:0]}
	return in
}

// After runs f when d has passed.
func (c *Clock) After(d time.Duration, f func()) { c.At(c.now.Add(d), f) }

// Run lets d pass.
func (c *Clock) Run(d time.Duration) { c.RunUntil(d, func() bool { return false }) }

// RunUntil runs events until done returns true or limit has passed, and returns
// done's last answer.
func (c *Clock) RunUntil(limit time.Duration, done func() bool) bool {
	end := c.now.Add(limit)
	for !done() {
		if len(c.agenda) == 0 || c.agenda[0].at.After(end) {
			c.now = end
			return false
		}
		in := c.agenda[0]
		run := in.events[in.next]
		in.events[in.next] = nil
		in.next++
		c.now = in.at
		if in.next == len(in.events) {
			heap.Pop(&c.agenda)
			delete(c.instants, in.key)
			c.spare = append(c.spare, in)
		}
		run()
	}
	return true
}

// An Alarm drives a state machine: it calls poll after input, and at the
// deadline that poll last returned.
type Alarm struct {
	clock *Clock
	poll  func(now time.Time) time.Time
	due   time.Time
}

// NewAlarm returns an Alarm that is not set.
func (c *Clock) NewAlarm(poll func(now time.Time) time.Time) *Alarm {
	return &Alarm{clock: c, poll: poll}
}

// Wake polls once the events already due have run, so that they form one batch.
func (a *Alarm) Wake() { a.set(a.clock.now) }

func (a *Alarm) set(t time.Time) {
	dueByThen := !a.due.IsZero() && !t.Before(a.due)
	if t.IsZero() || dueByThen {
		return
	}
	a.due = t
	a.clock.At(t, func() {
		if a.due.Equal(t) {
			a.due = time.Time{}
			a.set(a.poll(a.clock.now))
		}
	})
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
