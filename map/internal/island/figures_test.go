package island

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
)

// figureA5 is the parent of each node of Figures A.5-1 and A.5-2, by the figures' numbers.
var figureA5 = [][2]int{{2, 1}, {3, 1}, {4, 2}, {5, 2}, {6, 3}, {7, 3}, {8, 6}, {9, 6}, {10, 7}}

// runFigureA5 has node 10 send to all, and returns who multicasts to whom.
func runFigureA5(t *testing.T, s *sim, uniform bool, overTC ...int) string {
	t.Helper()
	for range 10 {
		s.addNode()
	}
	for _, edge := range figureA5 {
		if n, parent := s.nodes[edge[0]-1], s.nodes[edge[1]-1]; slices.Contains(overTC, edge[0]) {
			n.dial(parent)
		} else {
			n.connect(parent)
		}
		s.Run(10 * time.Millisecond)
	}
	var users []*user
	for _, n := range s.nodes {
		users = append(users, n.attach(channel))
	}
	series := s.nodes[9].attach().plain(channel)
	series.uniform = uniform
	series.trickle(1024, time.Millisecond, time.Second)
	s.Run(time.Second)
	s.await(time.Second, "delivery", series.delivered(users...))

	var islands []string
	for i, n := range s.nodes {
		for _, g := range n.island.groups {
			if g.counters.SentBytes == 0 {
				continue
			}
			var hearers []int
			for j, other := range s.nodes {
				if other.on(byMulticast) && slices.ContainsFunc(other.island.groups, func(o *group) bool { return o.ID == g.ID && o.counters.ReceivedBytes > 0 }) {
					hearers = append(hearers, j+1)
				}
			}
			islands = append(islands, fmt.Sprintf("%d to %v", i+1, hearers))
		}
	}
	s.checkReleased()
	return strings.Join(islands, ", ")
}

// The points of entry are those that A.5.4 names.
func TestFigureA5_1(t *testing.T) {
	for uniform, want := range map[bool]string{
		false: "1 to [2 4 5], 7 to [3 6 8 9]",
		true:  "1 to [2 4 5], 3 to [6 7 8 9]",
	} {
		if got := runFigureA5(t, newSim(t, 1), uniform, 3, 10); got != want {
			t.Errorf("uniform %v: %s, want %s", uniform, got, want)
		}
	}
}

// IPv4 and IPv6 stand for the figure's two protocols. Node 3 has both.
func TestFigureA5_2(t *testing.T) {
	for uniform, want := range map[bool]string{
		false: "3 to [1 2 4 5], 10 to [3 6 7 8 9]",
		true:  "1 to [2 3 4 5], 3 to [6 7 8 9 10]",
	} {
		s := newSim(t, 1)
		s.configure = func(n *node, _ *Config) {
			if number := len(s.nodes) + 1; number == 3 {
				n.versions = []bool{false, true}
			} else if number > 5 {
				n.versions = []bool{true}
			}
		}
		if got := runFigureA5(t, s, uniform); got != want {
			t.Errorf("uniform %v: %s, want %s", uniform, got, want)
		}
	}
}

// Node 2 has MAP connections to nodes 1 and 4, and a TC to node 3.
func TestFigureA6_1(t *testing.T) {
	for origin, want := range []string{
		"MCS gave MAP 0, and the TC 1", "MCS gave MAP 1, and the TC 1",
		"MCS gave MAP 1, and the TC 0", "MCS gave MAP 0, and the TC 1",
	} {
		s := newSim(t, 1)
		s.tree(0)
		n2 := s.nodes[1]
		toNode3 := s.addNode().dial(n2).peer
		s.addNode().connect(n2)
		var users []*user
		for _, n := range s.nodes {
			users = append(users, n.attach(channel))
		}
		series := s.nodes[origin].attach().plain(channel)
		series.send(1, 100)
		s.await(time.Second, "delivery", series.delivered(users...))
		entered := 0
		for _, e := range n2.island.entries {
			entered += int(e.flow.log.next.Frame)
		}
		if got := fmt.Sprintf("MCS gave MAP %d, and the TC %d", entered, toNode3.pdus); got != want {
			t.Errorf("from node %d: %s, want %s", origin+1, got, want)
		}
	}
}

// traced returns the standard PDUs that cross the connections while run does, in
// the order of their arrival.
func (s *sim) traced(run func()) string {
	var b strings.Builder
	s.trace = func(from, to *node, p mappdu.PDU) {
		name := strings.TrimPrefix(p.Name(), "map")
		switch p := p.(type) {
		case *mappdu.NonStandard:
			return
		case *mappdu.Data:
			name = fmt.Sprintf("Data(%d)", p.Descriptor.Value.Sequence+1)
		}
		fmt.Fprintf(&b, "\n%s>%s %s", from.name[len("node"):], to.name[len("node"):], name)
	}
	run()
	s.trace = nil
	return b.String()
}

func wantTrace(t *testing.T, got, want string) {
	t.Helper()
	if want = strings.ReplaceAll(want, "\t", ""); got != want {
		t.Errorf("got:%s\nwant:%s", got, want)
	}
}

// The tree is that of Figure A.8-1, and the last part goes on from the one before.
func TestFiguresA8_4_A8_5_A8_6(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0, 1, 1)
	receivers := []*user{nodes[1].attach(channel), nodes[2].attach(channel), nodes[3].attach(channel)}
	series := nodes[0].attach().plain(channel)
	s.Run(time.Second)
	size := simPayload - 17 - 40 // The first packet names a barrier.
	send := func() {
		series.send(1, size)
		size = simPayload - 17 // fills one packet
		s.Run(20 * time.Millisecond)
	}

	nodes[3].host.Faults.NoMulticast = true // It has not finished joining.
	wantTrace(t, s.traced(send), `
		1>2 AddGroupRequest
		1>2 Data(1)
		2>3 AddGroupRequest
		2>3 Data(1)
		2>4 AddGroupRequest
		2>4 Data(1)
		3>2 DisableUnicastRequest
		2>1 DisableUnicastRequest`)
	nodes[3].host.Faults.NoMulticast = false
	wantTrace(t, s.traced(send), `
		4>2 DisableUnicastRequest
		2>4 Data(2)`)
	wantTrace(t, s.traced(send), "")
	s.await(time.Second, "delivery", series.delivered(receivers...))

	wantTrace(t, s.traced(func() {
		s.must(nodes[0].island.Act(s.Now(), channel, Remove))
		nodes[0].alarm.Wake()
		s.Run(time.Millisecond)
	}), `
		1>2 DisableMulticastRequest
		2>3 DisableMulticastRequest
		2>4 DisableMulticastRequest
		2>1 EnableUnicastRequest
		3>2 EnableUnicastRequest
		4>2 EnableUnicastRequest
		1>2 EnableUnicastConfirm
		2>3 EnableUnicastConfirm
		2>4 EnableUnicastConfirm
		3>2 DisableMulticastConfirm
		4>2 DisableMulticastConfirm
		2>1 DisableMulticastConfirm
		1>2 RemoveGroupRequest
		2>3 RemoveGroupRequest
		2>4 RemoveGroupRequest`)
}
