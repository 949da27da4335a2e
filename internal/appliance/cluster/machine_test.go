package cluster

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// A simulation runs machines with views as stale as a seed makes them, and with calls
// whose request and answer each take any time.
type simulation struct {
	t         *testing.T
	r         *rand.Rand
	now       time.Time
	fanout    int
	maxHeight int
	nodes     []*simNode
	lastID    gatewayID
	partners  bool // the nodes repair their trees
	epochs    uint64
}

type simNode struct {
	*machine
	up      *simNode // from the moment that it admits the call
	users   bool
	history []standing
	heard   map[gatewayID]int // how far into each history
	view    view

	request *request
	verdict *standing // on its way back

	epoch              partner.RoundID
	merging, repairing bool
}

func (s *simulation) boot(i int) {
	s.lastID++
	own := rank{ID: s.lastID, Priority: s.r.IntN(8) / 7, Started: s.r.Int64N(5)}
	s.nodes[i] = &simNode{machine: newMachine(own, s.fanout), heard: map[gatewayID]int{}, view: view{}, epoch: s.newEpoch()}
	s.observe(s.nodes[i])
}

func (s *simulation) below(n *simNode) (lower []*simNode) {
	for _, c := range s.nodes {
		if c != nil && c.up == n {
			lower = append(lower, c)
		}
	}
	return lower
}

func (s *simulation) height(n *simNode) (h int) {
	for _, c := range s.below(n) {
		h = max(h, s.height(c))
	}
	return h + 1
}

func (s *simulation) observe(n *simNode) {
	f := facts{top: n.up == nil || n.verdict != nil, users: n.users, height: s.height(n), maxHeight: s.maxHeight, lower: map[string]bool{}}
	for _, c := range s.below(n) {
		f.lower[fmt.Sprint(c.own.ID)] = true
	}
	if s.partners {
		f.merging = n.merging && n.verdict == nil
		f.tree = s.tree(n)
	}
	n.observe(s.now, f, n.view)
	n.history = append(n.history, n.standing())
}

// cut ends n's uplink, and with it all below (13.6).
func (s *simulation) cut(n *simNode) {
	for _, c := range s.below(n) {
		s.cut(c)
	}
	if n.verdict != nil {
		n.verdict = nil
		n.failed(s.now, unanswered)
	}
	n.up = nil
	n.users = false
}

func (n *simNode) hear(of *simNode, upTo int) {
	if id := of.own.ID; of != n {
		n.heard[id] = max(n.heard[id], upTo)
		n.view[id] = of.history[n.heard[id]]
	}
}

func (s *simulation) step(n *simNode) {
	switch {
	case n.verdict != nil:
		n.connected(*n.verdict)
		n.verdict = nil
	case n.merging:
		s.welcome(n)
	case n.repairing && s.r.IntN(2) == 0:
		n.repairing = false
	case n.request != nil:
		s.deliver(n)
	default:
		s.observe(n)
		if c, r := n.seek(s.now, n.view); c.parent != 0 {
			if n.up != nil {
				s.t.Fatalf("%d calls although it has an uplink", n.own.ID)
			}
			n.request = &r
		}
	}
}

func (s *simulation) deliver(n *simNode) {
	r := *n.request
	n.request = nil
	for _, p := range s.nodes {
		if p.own.ID != r.Parent {
			continue
		}
		s.observe(p)
		err := p.admit(s.now, r, fmt.Sprint(n.own.ID), p.view)
		st := p.standing()
		p.history = append(p.history, st)
		n.hear(p, len(p.history)-1)
		if err != nil {
			n.failed(s.now, deferred)
			return
		}
		for a := p; a != nil; a = a.up {
			if a == n {
				s.t.Fatalf("%d below %d closes a cycle", n.own.ID, p.own.ID)
			}
		}
		if top := p.root(); s.partners && p.standing().Top.beats(top.own) {
			s.t.Fatalf("%d admits by the rank %+v, and its top has %+v", p.own.ID, p.standing().Top, top.own)
		}
		n.up = p
		n.verdict = &st
		n.merging = s.partners
		if len(s.below(p)) > s.fanout {
			s.t.Fatalf("%d has %d below it", p.own.ID, len(s.below(p)))
		}
		return
	}
	n.failed(s.now, unanswered)
}

func (s *simulation) storm(events int) {
	for range events {
		s.now = s.now.Add(time.Duration(s.r.IntN(40)) * time.Millisecond)
		i := s.r.IntN(len(s.nodes))
		n := s.nodes[i]
		other := s.nodes[s.r.IntN(len(s.nodes))]
		switch dice := s.r.IntN(200); {
		case s.partners && dice < 2:
			s.crash(n)
			s.boot(i)
		case s.partners && dice < 4:
			s.part(n)
		case dice == 0:
			s.cut(n)
			s.boot(i)
		case dice < 4 && n.up != nil:
			s.cut(n)
		case dice < 8:
			n.users = !n.users
		case dice < 12:
			delete(n.view, other.own.ID)
		case dice < 100:
			n.hear(other, s.r.IntN(len(other.history)))
		default:
			s.step(n)
		}
	}
}

// calm gives everyone fresh views for a while, and returns the tops.
func (s *simulation) calm(d time.Duration) (tops []*simNode) {
	for end := s.now.Add(d); s.now.Before(end); {
		for _, n := range s.nodes {
			clear(n.view)
			for _, other := range s.nodes {
				n.hear(other, len(other.history)-1)
			}
			s.step(n)
		}
		s.now = s.now.Add(retryTime)
	}
	return s.below(nil)
}

func newSimulation(t *testing.T, seed uint64, nodes, fanout int) *simulation {
	s := &simulation{t: t, r: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1, 0), fanout: fanout, maxHeight: 32, nodes: make([]*simNode, nodes)}
	for i := range s.nodes {
		s.boot(i)
	}
	return s
}

func TestStaleViewsMakeNoCycleAndFreshOnesOneTree(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSimulation(t, seed, 2+int(seed%9), 2+int(seed%3))
			s.storm(3000)
			tops := s.calm(reservation + longestAvoid)
			if len(tops) != 1 {
				t.Fatalf("%d tops remain", len(tops))
			}
			for _, n := range s.nodes {
				if n.own.Priority > tops[0].own.Priority || n.standing().Top != tops[0].own {
					t.Errorf("%+v stands at %+v, and the top is %+v", n.own, n.standing(), tops[0].own)
				}
			}
		})
	}
}

func TestASimulationRepeatsItself(t *testing.T) {
	tree := func() map[gatewayID]standing {
		s := newSimulation(t, 1, 12, 3)
		s.storm(5000)
		all := map[gatewayID]standing{}
		for _, n := range s.nodes {
			all[n.own.ID] = n.standing()
		}
		return all
	}
	if a, b := tree(), tree(); !maps.Equal(a, b) {
		t.Errorf("one seed gave\n%v\nand\n%v", a, b)
	}
}

func TestGatewaysThatStartTogetherFormAShallowTree(t *testing.T) {
	s := newSimulation(t, 1, 100, DefaultFanout)
	tops := s.calm(3 * time.Second)
	if len(tops) != 1 || s.height(tops[0]) != 3 {
		t.Errorf("%d tops, the first of height %d; want one of height 3", len(tops), s.height(tops[0]))
	}
}

func TestTheHeightLimitKeepsALevelForTerminals(t *testing.T) {
	s := newSimulation(t, 1, 9, 2)
	s.maxHeight = 3
	for _, top := range s.calm(10 * time.Second) {
		if h := s.height(top); h > 3 {
			t.Errorf("a tree has height %d", h)
		}
	}
	if placed := len(s.nodes) - len(s.below(nil)); placed < 6 {
		t.Errorf("only %d gateways have a parent", placed)
	}
}
