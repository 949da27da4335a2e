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
// that was not its first.

const (
	// An output repeats its route every helloEvery. An input remembers it for routeLife.
	helloEvery = time.Second
	routeLife  = 10 * time.Second
	maxRoutes  = 4096

	// A datagram is remembered for echoMemory, or until maxEchoes more have come.
	echoMemory = 2 * time.Second
	maxEchoes  = 1 << 13
	// A sender is taken for a loop at its loopCopies'th copy of another's datagram.
	loopCopies = 3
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
}

// An echo is what is known of the datagrams with one hash.
type echo struct {
	first, copier netip.AddrPort
	copies        int
}

func newLoopGuard(port uint16) *loopGuard {
	senders := recent[netip.AddrPort, struct{}]{life: routeLife, most: maxRoutes}
	return &loopGuard{
		port: port, seed: maphash.MakeSeed(), outputs: senders, echoers: senders,
		echoes: recent[uint64, echo]{life: echoMemory, most: maxEchoes},
	}
}

func (g *loopGuard) noteRoute(now time.Time, r route) {
	if r.toPort == g.port {
		g.outputs.put(now, r.from, struct{}{})
	}
}

// loops notes a datagram, and reports whether it is to be dropped.
func (g *loopGuard) loops(now time.Time, from netip.AddrPort, payload []byte) bool {
	if _, isOutput := g.outputs.get(now, from); isOutput {
		return true
	}
	hash := maphash.Bytes(g.seed, payload)
	e, seen := g.echoes.get(now, hash)
	if !seen || e.first == from {
		g.echoes.put(now, hash, echo{first: from})
		return false
	}
	if e.copier != from {
		e = echo{first: e.first, copier: from}
	}
	e.copies++
	if _, known := g.echoers.get(now, from); known || e.copies >= loopCopies {
		g.echoers.put(now, from, struct{}{})
		return true
	}
	g.echoes.put(now, hash, e)
	return false
}
