package cluster

import (
	"slices"
	"testing"
)

func TestRankOrder(t *testing.T) {
	// Each is better than the next in one respect, and worse in all later ones.
	ranks := []rank{
		{Outside: true, Priority: -1, Size: 1, Started: 9, ID: 9},
		{Priority: 1, Size: 1, Started: 8, ID: 8},
		{Size: 2, Started: 7, ID: 7},
		{Size: 1, Served: true, Started: 6, ID: 6},
		{Size: 1, Started: 4, ID: 5},
		{Size: 1, Started: 5, ID: 1},
		{Size: 1, Started: 5, ID: 2},
	}
	for i, a := range ranks {
		for j, b := range ranks {
			if a.beats(b) != (i < j) {
				t.Errorf("%+v beats %+v: %t", a, b, a.beats(b))
			}
		}
	}
}

func TestChoose(t *testing.T) {
	me := rank{ID: 50, Size: 1}
	big := rank{ID: 1, Size: 9}
	small := rank{ID: 2, Size: 3}
	worse := rank{ID: 99, Size: 1}
	outside := rank{ID: 3, Outside: true, Size: 5}
	spare := rank{ID: 4, Outside: true, Size: 1}
	at := func(top rank, depth, free int) standing {
		return standing{Top: top, Depth: depth, Free: free, Room: 32 - depth}
	}
	for _, c := range []struct {
		name      string
		view      view
		avoided   []gatewayID
		impatient bool
		want      choice
	}{
		{name: "alone"},
		{name: "only a worse tree", view: view{99: at(worse, 0, 1)}},
		{name: "the best tree's top", view: view{1: at(big, 0, 1), 2: at(small, 0, 1), 7: at(big, 1, 1)}, want: choice{best: 1, parent: 1}},
		{name: "the shallowest place", view: view{1: at(big, 0, 0), 7: at(big, 2, 1), 8: at(big, 1, 1)}, want: choice{best: 1, parent: 8}},
		{name: "a dead top's follower", view: view{7: at(big, 1, 1)}},
		{name: "a merged top's follower", view: view{1: at(big, 0, 0), 2: at(big, 1, 0), 7: at(small, 1, 1)}, want: choice{best: 1}},
		{name: "a silent top's follower", view: view{1: at(big, 0, 1), 7: at(big, 1, 1)}, avoided: []gatewayID{1}, want: choice{best: 1, parent: 7}},
		{name: "past a silent tree", view: view{1: at(big, 0, 1), 2: at(small, 0, 1)}, avoided: []gatewayID{1}, want: choice{best: 1, parent: 2}},
		{name: "waits for a full tree", view: view{1: at(big, 0, 0), 2: at(small, 0, 1)}, want: choice{best: 1}},
		{name: "but not for ever", view: view{1: at(big, 0, 0), 2: at(small, 0, 1)}, impatient: true, want: choice{best: 2, parent: 2}},
		{name: "too high", view: view{1: at(big, 0, 0), 7: at(big, 31, 1)}, want: choice{best: 1, tooHigh: true}},
		{name: "an uplink that is up", view: view{3: at(outside, 0, 1), 4: {Top: spare, Linked: true, Free: 1, Room: 32}}, want: choice{best: 4, parent: 4}},
	} {
		s := seeker{rank: me, height: 2, patient: !c.impatient, avoided: func(id gatewayID, _ standing) bool { return slices.Contains(c.avoided, id) }}
		for range 20 { // in as many orders of the map
			if got := choose(s, c.view); got != c.want {
				t.Fatalf("%s: got %+v, want %+v", c.name, got, c.want)
			}
		}
	}
}
