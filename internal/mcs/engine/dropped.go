package engine

import (
	"net"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/redial"
)

// This file is a domain's memory of the receivers that it has dropped as too slow. One
// that came straight back would hold the others again. A gateway is therefore kept out
// for a while. A terminal has no name, so it is let in: see suspects.go.

const (
	// A gateway is kept out for firstKeepOut, doubled at each drop up to longestKeepOut.
	firstKeepOut   = 2 * time.Second
	longestKeepOut = 64 * time.Second
	// A drop is remembered for dropMemory, and only the latest maxDrops are.
	dropMemory = 10 * time.Minute
	maxDrops   = 256
)

// A caller is as much as a call shows of who makes it.
type caller struct {
	host, scheme string
	name         string // the calling domain selector, which a gateway sets to its own name
}

func callerAt(peer, scheme string, selector []byte) caller {
	const longestName = 255
	host, _, err := net.SplitHostPort(peer)
	if err != nil {
		host = peer
	}
	return caller{host, scheme, string(selector[:min(len(selector), longestName)])}
}

// A Drop is the latest time that a caller or a local user was dropped.
type Drop struct {
	Peer, Scheme string        // empty for a local user
	User         mcspdu.UserID // 0 for a connection
	Cause        string
	At           time.Time
	Count        int           // of its drops with no gap of dropMemory
	KeepOut      time.Duration // from At

	caller caller
}

// drops has the oldest first.
type drops []Drop

// recent forgets what is old, and returns the rest.
func (ds *drops) recent(now time.Time) []Drop {
	*ds = slices.DeleteFunc(*ds, func(d Drop) bool { return now.Sub(d.At) >= dropMemory })
	return *ds
}

// add counts d together with the earlier drops of the same receiver.
func (ds *drops) add(d Drop, keepOut bool) {
	d.Count = 1
	same := func(old Drop) bool { return old.caller == d.caller && old.User == d.User }
	if i := slices.IndexFunc(ds.recent(d.At), same); i >= 0 {
		d.Count += (*ds)[i].Count
		*ds = slices.Delete(*ds, i, i+1)
	}
	if keepOut {
		const enough = 16 // doublings to pass longestKeepOut, and too few to overflow
		d.KeepOut = min(firstKeepOut<<min(d.Count-1, enough), longestKeepOut)
	}
	if len(*ds) == maxDrops {
		*ds = slices.Delete(*ds, 0, 1)
	}
	*ds = append(*ds, d)
}

// keptOut returns nil if who may call now.
func (ds drops) keptOut(who caller, now time.Time) *redial.KeptOutError {
	for _, d := range ds {
		if left := d.KeepOut - now.Sub(d.At); d.caller == who && left > 0 {
			return &redial.KeptOutError{Pause: d.KeepOut, Left: left, Cause: d.Cause}
		}
	}
	return nil
}

// rememberDrop records that c's peer was too slow.
func (c *Connection) rememberDrop(cause error) {
	drop := Drop{Peer: c.peer, Scheme: c.scheme, Cause: cause.Error(), At: time.Now(), caller: c.caller}
	c.domain.drops.add(drop, c.isGateway())
}

// isGateway reports whether the peer speaks MAP, or else is like a gateway in all that
// T.123 shows: it has a name, the latest version, and connections below it.
func (c *Connection) isGateway() bool {
	if !c.overT123() {
		return true
	}
	return c.caller.name != "" && c.link.Version() == mcspdu.Version3 && c.link.Height() > 1
}

func (c *Connection) overT123() bool { return c.scheme == t123{}.Scheme() }
