package engine

import (
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// This file finds out whether a lower peer that has tokens is still there, when slow
// receivers hold back all its sockets. Its close then lies behind the data in its own
// kernel, and nothing on the wire shows it.
//
// Reading that data loses nothing, so the peer is read at a pace that brings any close out
// within the stall timeout, whatever its quota. But a live peer has ever more. When too much
// is in flight, it is read as fast as its receivers go. Only if they crawl is the peer sent a
// PDU that means nothing. A closed socket answers with a reset, and throws away what it had
// yet to send.

const (
	// peerBuffer is the most that Linux holds for a sending socket, by default. It is read
	// in two thirds of the stall timeout.
	peerBuffer = 4 << 20
	// maxPursued bounds what all inputs of a priority have in flight, for a holder to be read
	// ahead. It has room for a full quota and a peerBuffer, and puts no receiver farBehind.
	maxPursued = 7 << 20

	// A peer is not asked while fairRead octets are read from it in every fairTimeouts stall
	// timeouts. Its close then comes out by itself.
	fairRead     = 1 << 20
	fairTimeouts = 2
)

// maxLag is the most that reading makes up for, after it has fallen behind the pace.
func maxLag(stallTimeout time.Duration) time.Duration { return stallTimeout / 5 }

// askPeriod is as long as the stall timeout allows, since each question may cost a peer that
// has just closed the end of its data.
func askPeriod(stallTimeout time.Duration) time.Duration { return stallTimeout * 3 / 4 }

// A pursuit is a reader's account of that pace.
type pursuit struct {
	lag      time.Duration
	octets   int           // read towards fairRead
	waited   time.Duration // for those
	lookedAt time.Time     // for tokens
	askedAt  time.Time
}

// held counts time in which the reader waited for its quota.
func (p *pursuit) held(d, stallTimeout time.Duration) {
	p.lag = min(p.lag+d, maxLag(stallTimeout))
	p.waited += d
}

// read counts octets of input.
func (p *pursuit) read(octets int, stallTimeout time.Duration) {
	worth := stallTimeout * 2 / 3 / peerBuffer * time.Duration(octets)
	p.lag = max(p.lag-worth, 0)
	p.octets += octets
	if p.octets >= fairRead {
		p.octets %= fairRead
		p.waited = 0
	}
}

// askedWithin reports whether the peer was asked less than some time ago.
func (p *pursuit) askedWithin(d time.Duration) bool { return time.Since(p.askedAt) < d }

// lookForTokens has the domain bring hasTokens up to date, once an inspection period.
func (ts *tcSet) lookForTokens(t *priorityTC) {
	if time.Since(t.pursuit.lookedAt) >= ts.domain.inspectionPeriod() {
		t.pursuit.lookedAt = time.Now()
		ts.domain.Post(func(time.Time) { ts.hasTokens.Store(ts.link.HasTokens()) })
	}
}

// pursue gives t's reader, which has no room, a little more if it is behind the pace. If
// there is none to give and its receivers crawl, it asks the peer.
func (ts *tcSet) pursue(t *priorityTC) {
	p := &t.pursuit
	ending := ts.closing.Load() || ts.draining.Load()
	if p.lag == 0 || ending || !ts.hasTokens.Load() || ts.hidingClose() != t {
		return
	}
	if t.quota.pool.drawn.Load() < maxPursued && t.quota.allow(minBatch, maxPursued) {
		return
	}
	timeout := ts.domain.StallTimeout()
	if p.waited >= fairTimeouts*timeout && !p.askedWithin(askPeriod(timeout)) {
		p.askedAt = time.Now()
		ts.domain.Post(func(time.Time) { ts.ask() })
	}
}

// hidingClose returns the first TC that is held back, if no socket is still being read.
// Otherwise it returns nil: a close would show there.
func (ts *tcSet) hidingClose() (first *priorityTC) {
	held := map[net.Conn]bool{}
	for _, t := range ts.tcs {
		blocked, _ := t.quota.state()
		t.EachSocket(func(c net.Conn) { held[c] = held[c] || blocked })
		if blocked && first == nil {
			first = t
		}
	}
	for _, isHeld := range held {
		if !isHeld {
			return nil
		}
	}
	return first
}

// ask tells the peer that no user has detached. Some terminals would hang up at a
// PlumbDomainIndication.
func (ts *tcSet) ask() {
	if !ts.draining.Load() {
		ts.SendControl(&mcspdu.DetachUserIndication{Reason: mcspdu.ReasonProviderInitiated})
	}
}
