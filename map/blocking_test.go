package mapnet_test

import (
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
)

// A gate stands for a kernel that is slow to answer. It holds up those who pass until it is opened.
type gate struct {
	reached atomic.Bool
	opened  chan struct{}
	open    func()
}

func newGate() *gate {
	g := &gate{opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	return g
}

func (g *gate) pass() error {
	g.reached.Store(true)
	<-g.opened
	return nil
}

// A guarded endpoint calls a function before each join and leave.
type guarded struct {
	mapnet.Endpoint
	beforeJoin, beforeLeave func() error
}

func (g guarded) Join(group netip.AddrPort) error {
	if err := g.beforeJoin(); err != nil {
		return err
	}
	return g.Endpoint.Join(group)
}

func (g guarded) Leave(group netip.AddrPort) error {
	return errors.Join(g.beforeLeave(), g.Endpoint.Leave(group))
}

func newGuardedPair(t *testing.T, beforeJoin, beforeLeave func() error) *pair {
	guard := func(e mapnet.Endpoint) mapnet.Endpoint { return guarded{e, beforeJoin, beforeLeave} }
	return newPairWith(t, mapnet.Config{}, mapnet.Config{}.Wrapped(guard), 7)
}

// passWhileHeld checks that data flows while the gate holds someone up.
func (p *pair) passWhileHeld(g *gate) {
	p.Helper()
	defer g.open()
	p.until("the call to the kernel", func() bool {
		p.pass(7)
		return g.reached.Load()
	})
	for range 10 {
		p.pass(7)
	}
}

func TestADomainWaitsForNoJoinOrLeave(t *testing.T) {
	join, leave := newGate(), newGate()
	p := newGuardedPair(t, join.pass, leave.pass)
	defer leave.open()
	p.passWhileHeld(join)
	p.passUntil(7, mapnet.Multicast)

	p.ok(p.top.node.RemoveGroup(p.ctx, p.top.domain, 7))
	p.passWhileHeld(leave)
	p.passUntil(7, mapnet.Multicast)
}

func TestADomainWaitsForNoSocketToOpen(t *testing.T) {
	var slow atomic.Bool
	opening := newGate()
	p := newPairWith(t, mapnet.Config{}, mapnet.Config{}.Wrapped(func(e mapnet.Endpoint) mapnet.Endpoint {
		if slow.Load() {
			_ = opening.pass() // It never fails.
		}
		return e
	}), 7)
	slow.Store(true)
	p.leaf.node.LoseEndpoints()
	p.passWhileHeld(opening)
	p.passUntil(7, mapnet.Multicast)
}

func TestAJoinThatFailsIsTriedAgain(t *testing.T) {
	var tries atomic.Int32
	failOnce := func() error {
		if tries.Add(1) == 1 {
			return errors.New("no buffer space")
		}
		return nil
	}
	newGuardedPair(t, failOnce, func() error { return nil }).passUntil(7, mapnet.Multicast)
}
