package engine

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// This file gives less time to a terminal that calls again after it was dropped as too slow.
// A terminal has no name, so it is known by three things together: it calls from the same
// host, soon after the drop, and joins one of the same channels.

const (
	// Halving stops at shortestTimeout. TCP reopens a window in steps of about 100 kB, so in
	// less time a steady reader looks the same as a stuck one.
	shortestTimeout = 1250 * time.Millisecond
	// A call comes soon after a drop if it does within this many stall timeouts.
	returnTimeouts = 3
	// maxSuspectChannels is how many of a dropped terminal's channels are remembered.
	maxSuspectChannels = 64
)

// A suspect describes the return of a dropped terminal.
type suspect struct {
	host      string
	channels  []mcspdu.ChannelID
	droppedAt time.Time
	halvings  int // of its next connection's stall timeout
}

// suspect notes that ts is being dropped as too slow. Its link must still have its channels.
func (ts *tcSet) suspect() {
	d := ts.domain
	halvings := ts.halvings()
	if d.StallTimeout()>>halvings <= shortestTimeout {
		return // So short a time proves too little to renew the suspicion.
	}
	channels := ts.link.Channels()
	s := suspect{
		host:      ts.conn.caller.host,
		channels:  slices.Clone(channels[:min(len(channels), maxSuspectChannels)]),
		droppedAt: time.Now(),
		halvings:  halvings + 1,
	}
	if len(d.suspects) == maxDrops {
		d.suspects = slices.Delete(d.suspects, 0, 1)
	}
	d.suspects = append(d.suspects, s)
}

// halvings returns how often to halve the stall timeout of ts.
func (ts *tcSet) halvings() (n int) {
	c, d := ts.conn, ts.domain
	for _, s := range d.suspects {
		calledAfter := c.since.Sub(s.droppedAt)
		calledSoon := calledAfter > 0 && calledAfter < returnTimeouts*d.StallTimeout()
		remembered := d.inspected.Sub(s.droppedAt) < dropMemory
		if s.host == c.caller.host && calledSoon && remembered && slices.ContainsFunc(s.channels, ts.link.Joined) {
			n = max(n, s.halvings)
		}
	}
	return n
}
