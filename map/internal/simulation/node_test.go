package simulation

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
)

const (
	priorities = 4
	maxMCSPDU  = 16384
	// With scenario.fewIDs, every domain has just these ids.
	firstID, lastID mcspdu.ChannelID = 2000, 2019
)

// A node is an MCS provider: a gateway, or a terminal, which has no part in MAP.
type node struct {
	*domain.Machine
	w     *world
	name  string
	alarm *simlan.Alarm
	up    *connection // stays after it has ended
	// doomed says that a connection between here and the top is ending.
	doomed      bool
	controlHold *credit.Hold
	answering   *domain.Link

	// A terminal has none of these.
	*network
	island    *island.Island
	counters  island.Counters
	unordered bool
	stuck     bool // it does not time its own readers
	survivor
}

func (n *node) String() string { return n.name }

func (w *world) addNode(name string) *node {
	version := mcspdu.DomainParameters{ProtocolVersion: int(w.version)}
	cfg := domain.Config{Target: version, Maximum: version, Rand: rand.New(rand.NewPCG(w.Rand.Uint64(), 0))}
	if w.fewIDs {
		cfg.FirstID, cfg.LastID = firstID, lastID
	}
	cfg.Partner = partner.Member{ID: partner.ID(len(w.nodes) + 1)}
	if w.returning {
		cfg.Partner.Returns = true
		cfg.Partner.Address = name
	}
	n := &node{Machine: domain.New(cfg), w: w, name: name}
	n.alarm = w.NewAlarm(n.poll)
	w.nodes = append(w.nodes, n)
	return n
}

// addGateway returns the top of a new domain.
func (w *world) addGateway() *node {
	n := w.addNode(fmt.Sprint("gw", len(w.gateways)+1))
	n.network = newNetwork(n)
	n.unordered = w.unorderedShare > 0 && w.Rand.Float64() < w.unorderedShare
	proxy := pick(w.Rand, w.proxies...)
	n.island = island.New(island.Config{
		Payload: fullPayload, Version: w.version, Priorities: priorities, MaxMCSPDU: maxMCSPDU,
		Proxy: proxy, MaxFlows: 1 << 16, MaxGroups: 4096, Sealed: w.keyed,
		MCS: n, Network: n.network, Rand: rand.New(rand.NewPCG(w.Rand.Uint64(), 0)),
		Log: n.logger(), Counters: &n.counters, Bulletin: func(*island.Link, wire.Bulletin) {},
	})
	w.gateways = append(w.gateways, n)
	w.logf("%v starts: proxy %s, %v, unordered %v", n, [...]string{"auto", "always", "never"}[proxy], n.families, n.unordered)
	return n
}

// addChild returns a new gateway below n.
func (n *node) addChild() *node {
	child := n.w.addGateway()
	child.connect(n)
	return child
}

// addTerminal returns a new terminal below n.
func (n *node) addTerminal() *node {
	t := n.w.addNode(fmt.Sprintf("%v.t%d", n, len(n.w.nodes)-len(n.w.gateways)+1))
	t.connect(n)
	return t
}

func (n *node) isTerminal() bool { return n.island == nil }

// Control charges the control PDUs that p causes to hold, as the engine does.
func (n *node) Control(from *domain.Link, p mcspdu.PDU, hold *credit.Hold) {
	n.controlHold = hold
	n.answering = from
	n.Machine.Control(from, p, hold)
	n.controlHold = nil
	n.answering = nil
}

func (n *node) ControlHold() *credit.Hold { return n.controlHold }

// Supervising reports whether output waits at one of the node's users or plain connections.
func (n *node) Supervising(time.Time, *island.Island) bool {
	if n.AwaitsPartner() {
		return true
	}
	for _, u := range n.w.users {
		if u.node == n && u.paused {
			return !n.stuck
		}
	}
	for _, other := range n.w.nodes {
		if c := other.up; c != nil && !c.inIsland {
			if (c.lower == n && c.lowerEnd.busy() != "") || (c.upper == n && c.upperEnd.busy() != "") {
				return true
			}
		}
	}
	return false
}

func (n *node) poll(now time.Time) (due time.Time) {
	if n.gateway().halted {
		return time.Time{}
	}
	for again := true; again; again = n.Busy() {
		due = n.Poll(now)
		if !n.isTerminal() {
			due = deadline.Earliest(due, n.island.Poll(now))
		}
	}
	if n.up != nil {
		n.up.poll()
	}
	if n.w.returning && !n.isTerminal() {
		n.followTree()
	}
	return due
}

func (n *node) top() *node {
	if n.up == nil {
		return n
	}
	return n.up.upper.top()
}

// under reports whether n is root, or lies below it.
func (n *node) under(root *node) bool {
	return n == root || (n.up != nil && n.up.upper.under(root))
}
