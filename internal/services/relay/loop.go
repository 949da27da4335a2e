package relay

import (
	"hash/maphash"
	"net/netip"
	"time"
)

// This file keeps an input from taking in what has already been on the channel.
//
// Datagrams leave unchanged, so nothing in them says where they have been. Two signs do.
// Each output tells the channel's inputs which socket it sends from. And a loop that runs through
// other programs or channels brings the same datagram back, again and again, from a sender
// that was not its first. Honest senders share datagrams too, such as padding and keepalives. But
// those are of few kinds, and have new datagrams between them, whereas a loop repeats everything.

const (
	// An output repeats its route every helloEvery. An input remembers it for routeLife.
	helloEvery = time.Second
	routeLife  = 10 * time.Second
	maxRoutes  = 4096

	// A datagram is remembered for echoMemory, or until maxEchoes more have come.
	echoMemory = 2 * time.Second
	maxEchoes  = 1 << 13
	// A sender is taken for a loop when, within echoMemory, it has sent the loopCopies'th or a later
	// copy of loopDatagrams different datagrams of others, and of at least one for two that were new.
	loopCopies    = 3
	loopDatagrams = 16
	// One datagram is taken to be in a loop at its loneCopies'th copy from a sender that has had
	// nothing else meanwhile.
	loneCopies = 64
)

// recent is a map that forgets. An entry lasts for one to two of its generations.
type recent[K comparable, V any] struct {
	life       time.Duration
	most       int
	young, old map[K]V
	born       time.Time
}

func (r *recent[K, V]) age(now time.Time) {
	elapsed := now.Sub(r.born)
	if elapsed < r.life && len(r.young) < r.most {
		return
	}
	r.old = r.young
	if elapsed >= 2*r.life {
		r.old = nil
	}
	r.young = map[K]V{}
	r.born = now
}

func (r *recent[K, V]) put(now time.Time, k K, v V) {
	r.age(now)
	delete(r.old, k)
	r.young[k] = v
}

func (r *recent[K, V]) get(now time.Time, k K) (V, bool) {
	r.age(now)
	if v, ok := r.young[k]; ok {
		return v, true
	}
	v, ok := r.old[k]
	return v, ok
}

func (r *recent[K, V]) count(now time.Time) int {
	r.age(now)
	return len(r.young) + len(r.old)
}

// A loopGuard judges the datagrams that come to one input.
type loopGuard struct {
	port    uint16 // the input's
	seed    maphash.Seed
	outputs recent[netip.AddrPort, struct{}]
	echoers recent[netip.AddrPort, struct{}]
	echoes  recent[uint64, echo]
	senders recent[netip.AddrPort, *conduct]
}

// An echo is what is known of the datagrams with one hash.
type echo struct {
	first, copier netip.AddrPort
	copies        int       // from copier
	run           int       // of those, how many since it last had something else
	at            time.Time // of the last of them
}

// A conduct is what one sender has done lately.
type conduct struct {
	freshAt  time.Time       // when it last sent what it had not sent before
	fresh    int             // datagrams that no one had sent before
	repeated map[uint64]bool // the hashes of others' datagrams that it has sent loopCopies times
}

func newLoopGuard(port uint16) *loopGuard {
	senders := recent[netip.AddrPort, struct{}]{life: routeLife, most: maxRoutes}
	return &loopGuard{
		port: port, seed: maphash.MakeSeed(), outputs: senders, echoers: senders,
		echoes:  recent[uint64, echo]{life: echoMemory, most: maxEchoes},
		senders: recent[netip.AddrPort, *conduct]{life: echoMemory, most: maxRoutes},
	}
}

// reaches reports whether the output may send to a port of this host. Another host's loopback
// address could be that of an honest source here.
func (r route) reaches(port uint16) bool {
	if r.toPort != port {
		return false
	}
	return !r.from.Addr().IsLoopback() || r.host == thisHost()
}

// loops notes a datagram, and reports whether it is to be dropped.
func (g *loopGuard) loops(now time.Time, from netip.AddrPort, payload []byte) bool {
	if _, isOutput := g.outputs.get(now, from); isOutput {
		return true
	}
	sender := g.conductOf(now, from)
	hash := maphash.Bytes(g.seed, payload)
	e, seen := g.echoes.get(now, hash)
	if !seen {
		sender.freshAt = now
		sender.fresh++
	}
	if !seen || e.first == from {
		g.echoes.put(now, hash, echo{first: from})
		return false
	}
	e.noteCopy(now, from, sender)
	_, known := g.echoers.get(now, from)
	if !known && e.copies >= loopCopies {
		sender.repeated[hash] = true
	}
	if known || len(sender.repeated) >= max(loopDatagrams, sender.fresh/2) {
		g.echoers.put(now, from, struct{}{})
		return true
	}
	if e.run >= loneCopies {
		return true
	}
	g.echoes.put(now, hash, e)
	return false
}

func (g *loopGuard) conductOf(now time.Time, from netip.AddrPort) *conduct {
	sender, ok := g.senders.get(now, from)
	if !ok {
		sender = &conduct{repeated: map[uint64]bool{}}
		g.senders.put(now, from, sender)
	}
	return sender
}

// noteCopy counts a copy from a sender that was not the datagram's first.
func (e *echo) noteCopy(now time.Time, from netip.AddrPort, sender *conduct) {
	if e.copier != from {
		*e = echo{first: e.first, copier: from}
		sender.freshAt = now
	}
	if sender.freshAt.After(e.at) {
		e.run = 0
	}
	e.at = now
	e.run++
	e.copies++
}
