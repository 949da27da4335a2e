package island

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

var (
	firstSeed = flag.Uint64("first-seed", 0, "the first seed of TestPromiseHolds")
	seeds     = flag.Uint64("seeds", 200, "how many seeds TestPromiseHolds runs")
)

func TestPromiseHolds(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { runAtRandom(t, seed) })
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	for seed := range uint64(5) {
		if first, second := runAtRandom(t, seed), runAtRandom(t, seed); first != second {
			t.Errorf("seed %d gave two different runs", seed)
		}
	}
}

func pickVersions(s *sim) []bool {
	return pick(s, [][]bool{{false}, {false, true}, {false, true}, {true, false}, {true, false}, {true}})
}

func pick[T any](s *sim, from []T) T { return from[s.Rand.IntN(len(from))] }

// runAtRandom mixes traffic, faults and changes of membership on a random tree. The
// users check each message as it comes.
func runAtRandom(t *testing.T, seed uint64) uint64 {
	s := newSim(t, seed)
	s.version = pick(s, []mcspdu.Version{mcspdu.Version2, mcspdu.Version3})
	specific := s.Rand.IntN(4) == 0
	s.configure = func(n *node, cfg *Config) {
		cfg.Proxy = pick(s, []Proxy{ProxyAuto, ProxyAuto, ProxyAlways, ProxyNever})
		n.versions, n.specific = pickVersions(s), specific
	}
	parents := make([]int, 1+s.Rand.IntN(7))
	for i := range parents {
		parents[i] = s.Rand.IntN(i + 1)
	}
	for _, n := range s.tree(parents...) {
		n.attach(1, 2)
	}
	cutOff := map[*user]bool{} // these may have sent what never arrives
	for range 60 {
		act(s, cutOff)
		s.Run(time.Duration(s.Rand.ExpFloat64() * float64(pick(s, []time.Duration{50 * time.Microsecond, time.Millisecond, 600 * time.Millisecond}))))
	}

	// The faults stay: the promise does not wait for the network to heal.
	for _, u := range s.users {
		u.resume()
	}
	s.Run(20 * time.Second)
	for _, u := range s.users {
		for _, sender := range s.users {
			for series := range sender.sent {
				if !u.gone && u.joined[series.channel] && !cutOff[sender] && (u != sender || series.uniform) && !u.has(series) {
					t.Fatalf("%s: user %d has %d of the %d messages from %d at %s on channel %d, priority %d, uniform %v",
						u.node.name, u.id, u.next[series], sender.sent[series], sender.id, sender.node.name, series.channel, series.priority, series.uniform)
				}
			}
		}
		// A gap is never silent.
		for _, sender := range s.users {
			if _, told := u.detached[sender.id]; cutOff[sender] && !u.gone && !told && u.knew(sender) {
				t.Fatalf("user %d was not told that %d is gone", u.id, sender.id)
			}
		}
	}
	s.checkReleased()
	return s.digest()
}

// knew reports whether u has had a message from sender.
func (u *user) knew(sender *user) bool {
	for series := range u.next {
		if series.sender == sender {
			return true
		}
	}
	return false
}

func act(s *sim, cutOff map[*user]bool) {
	n, u, c := pick(s, s.nodes), pick(s, s.users), mcspdu.ChannelID(1+s.Rand.IntN(2))
	connected := n == s.nodes[0] || n.Upward() != nil && n.rooted()
	active := !u.gone && u.id != 0
	switch roll := s.Rand.IntN(100); {
	case roll < 45 && active:
		series := series{u, c, mcspdu.Priority(s.Rand.IntN(3)), s.Rand.IntN(3) == 0, s.version == mcspdu.Version3 && s.Rand.IntN(5) == 0}
		size := minMessage + s.Rand.IntN(pick(s, []int{20, 1500, 16000}))
		if s.Rand.IntN(2) == 0 {
			series.send(1+s.Rand.IntN(40), size)
			race(s, series, size)
		} else {
			series.trickle(size, time.Duration(1+s.Rand.IntN(100))*time.Millisecond, 200*time.Millisecond)
		}
	case roll < 45:
	case roll < 48:
		n.mute = !n.mute
	case roll < 49:
		n.payload = pick(s, []int{simPayload, 500})
		n.island.Refresh()
		n.alarm.Wake()
	case roll < 51 && n.up != nil && connected:
		n.versions = pickVersions(s) // and arbitration follows
		n.up.recount(s.Now(), Counts{})
		n.up.peer.recount(s.Now(), Counts{})
	case roll < 65:
		n.host.Faults = pick(s, []simlan.Faults{
			{}, {}, {Loss: 1}, {NoMulticast: true}, {MaxSize: 500}, {DeafTo: pick(s, s.nodes).host}, {Loss: 0.5},
			{Loss: 0.05, Duplicate: 0.1, Reorder: 0.2, Jitter: 20 * time.Millisecond},
		})
	case roll < 68 && n.up != nil:
		pick(s, []*pipe{n.up, n.up.peer}).stream.Delay = time.Duration(s.Rand.IntN(50)) * time.Millisecond
	case roll < 84 && active:
		if u.joined[c] {
			u.leave(c)
		} else {
			u.join(c)
		}
	case roll < 87 && active:
		if u.stalled = !u.stalled; !u.stalled {
			u.resume()
		}
	case roll < 90 && active:
		u.detach()
	case roll < 94 && connected:
		n.newUser()
	case roll < 96 && connected:
		s.addNode().connect(n)
	case roll < 99 && len(n.island.groups) > 0:
		// A provider acts on a group under load, or takes it away at once.
		if g := pick(s, n.island.groups); g.inherited {
			break
		} else if roll == 98 {
			g.remove(s.Now())
		} else {
			g.act(s.Now(), pick(s, []Action{Remove, Disable, Enable}))
		}
		n.alarm.Wake()
	case roll == 99 && n.up != nil && connected:
		n.up.cut()
		for _, u := range s.users {
			cutOff[u] = cutOff[u] || !u.node.rooted()
		}
	}
}

// race may put a change of membership hard on the heels of a burst that some node has
// just stopped hearing. Left to chance, the three seldom meet.
func race(s *sim, series series, size int) {
	if s.Rand.IntN(3) > 0 {
		return
	}
	s.Run(100 * time.Millisecond) // for the flow to reach multicast
	host, u := pick(s, s.nodes).host, pick(s, s.users)
	before, pause := host.Faults, func() { s.Run(time.Duration(s.Rand.IntN(3000)) * time.Microsecond) }
	host.Faults.Loss = 1
	series.send(5, size)
	pause()
	switch {
	case s.Rand.IntN(8) == 0 && !series.sender.gone:
		series.sender.detach()
	case u.joined[series.channel] && !u.gone:
		u.leave(series.channel)
		pause()
		series.send(2, size)
		u.join(series.channel)
	}
	host.Faults = before
	pause()
	series.send(5, size)
}

// rooted reports whether no connection between n and the first node has failed.
func (n *node) rooted() bool {
	return n.up == nil || !n.up.mayFail && n.up.peer.node.rooted()
}
