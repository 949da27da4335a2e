package cluster

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

func (s *simulation) newEpoch() partner.RoundID {
	s.epochs++
	return partner.RoundID{Leader: 1, Number: s.epochs}
}

func (n *simNode) root() *simNode {
	for n.up != nil && !n.merging {
		n = n.up
	}
	return n
}

// subtree returns the partners at and below n, level by level.
func (s *simulation) subtree(n *simNode) []*simNode {
	all := []*simNode{n}
	for i := 0; i < len(all); i++ {
		all = append(all, slices.DeleteFunc(s.below(all[i]), func(c *simNode) bool { return c.merging })...)
	}
	return all
}

func (s *simulation) tree(n *simNode) tree {
	t := tree{epoch: n.epoch, repairing: n.repairing}
	for _, o := range s.subtree(n.root()) {
		member := partner.Member{ID: partner.ID(o.own.ID), Gateway: uint64(o.own.ID), Returns: true, Address: "somewhere"}
		if o != n.root() {
			member.Parent = partner.ID(o.up.own.ID)
		}
		if o == n {
			t.self = member
		}
		t.Members = append(t.Members, member)
	}
	return t
}

// welcome ends n's merge.
func (s *simulation) welcome(n *simNode) {
	n.merging = false
	for _, o := range s.subtree(n) {
		o.epoch = n.up.epoch
	}
}

// abandon ends n's upward connection, and leaves its subtree as it is.
func (s *simulation) abandon(n *simNode) {
	if n.verdict != nil {
		n.verdict = nil
		n.failed(s.now, unanswered)
	}
	n.up = nil
	n.merging = false
}

// repair begins an epoch in the tree of a top. Each partner thaws in its own time.
func (s *simulation) repair(top *simNode) {
	s.abandon(top)
	epoch := s.newEpoch()
	for _, o := range s.subtree(top) {
		o.epoch = epoch
		o.repairing = true
		for _, c := range s.below(o) {
			if c.merging {
				s.abandon(c)
			}
		}
	}
}

// part cuts n's upward connection, and n goes on as a top.
func (s *simulation) part(n *simNode) {
	switch {
	case n.merging:
		s.abandon(n)
	case n.up != nil:
		s.repair(n.root())
		s.repair(n)
	}
}

// crash gives n's orphans to its parent, or else to the first of them.
func (s *simulation) crash(n *simNode) {
	s.repair(n.root())
	heir := n.up
	for _, c := range s.below(n) {
		c.up = heir
		if heir == nil {
			heir = c
		}
	}
	n.up = nil
}

func TestRepairsAndStaleViewsMakeNoCycle(t *testing.T) {
	for seed := range uint64(100) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSimulation(t, seed, 3+int(seed%7), 2+int(seed%3))
			s.partners = true
			s.storm(3000)
			tops := s.calm(reservation + longestAvoid)
			if len(tops) != 1 {
				t.Fatalf("%d tops remain", len(tops))
			}
			for _, n := range s.nodes {
				if st := n.standing(); st.Top != tops[0].own || st.Changing || st.Depth != n.facts.tree.depth(n.facts.tree.self.ID) {
					t.Errorf("%+v stands at %+v, and the top is %+v", n.own, st, tops[0].own)
				}
			}
		})
	}
}
