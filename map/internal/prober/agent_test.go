package prober

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mapgw/mapgw/internal/appliance/admin/probetable"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/multicast/probe"
)

func TestMain(m *testing.M) { lab.Main(m) }

var loopbackGroup = netip.MustParseAddr("239.192.9.9")

// A star is agents in the lab's hosts, flooding through the first.
type star struct {
	t      *testing.T
	lan    *lab.LAN
	hosts  []*lab.Host
	agents []*Agent
	nodes  []Node

	mu   sync.Mutex
	mute func(from int, k kind) bool
}

func newStar(t *testing.T, n int) *star {
	s := &star{t: t, lan: lab.New(t), mute: func(int, kind) bool { return false }}
	for i := range n {
		h := s.lan.AddHost(fmt.Sprint("n", i))
		a := NewAgent(func(message []byte) { s.flood(i, message) })
		a.enter = h.Do
		t.Cleanup(a.Close)
		s.hosts, s.agents = append(s.hosts, h), append(s.agents, a)
		s.nodes = append(s.nodes, Node{Name: h.Name, Interfaces: []string{"eth0"}, Neighbours: 1})
	}
	s.nodes[0].Neighbours = n - 1
	return s
}

func (s *star) flood(from int, message []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(message) > 8<<10 {
		s.t.Errorf("a message has %d octets", len(message))
	}
	for i, a := range s.agents {
		if !s.mute(from, kind(message[0])) {
			a.Deliver(message, func() Node { return s.nodes[i] })
		}
	}
}

func (s *star) ask(group string) probe.Result {
	s.t.Helper()
	r, err := s.agents[0].Ask(s.t.Context(), netip.MustParseAddrPort(group), loopbackGroup)
	if err != nil {
		s.t.Fatal(err)
	}
	var table strings.Builder
	if err := probetable.Write(&table, r); err != nil {
		s.t.Fatal(err)
	}
	s.t.Log("\n", &table)
	return r
}

func expect(t *testing.T, r probe.Result, paths int, want func(probe.Path) probe.Verdict) {
	t.Helper()
	if len(r.Paths) != paths {
		t.Errorf("%d paths, want %d", len(r.Paths), paths)
	}
	for _, p := range r.Paths {
		if p.Verdict != want(p) || (p.Verdict == probe.Good && p.RoundTrip == 0) {
			t.Errorf("%+v, want %s", p, want(p))
		}
	}
}

func good(probe.Path) probe.Verdict { return probe.Good }

func TestFaultsAreFoundInEveryKindOfGroup(t *testing.T) {
	for _, group := range []string{"239.192.1.1:1504", "232.1.1.1:1504", "[ff15::1]:1504", "[ff35::8000:1]:1504"} {
		t.Run(group, func(t *testing.T) {
			t.Parallel()
			s := newStar(t, 5)
			s.hosts[1].DropMulticastFrom(s.hosts[0])
			s.hosts[2].DropLargerThan(1100)
			s.hosts[3].Lose(0.2)
			s.hosts[4].DropUDP()
			r := s.ask(group)
			for i, p := range r.Paths {
				if (p.To == "n2" && p.Size != 1024) || (p.To == "n3" && p.Loss > 0.5) {
					t.Errorf("%+v", p)
				}
				if p.From == "n3" || p.From == "n4" { // their answers are lost too
					r.Paths[i].RoundTrip = 1
				}
			}
			expect(t, r, 20, func(p probe.Path) probe.Verdict {
				switch {
				case p.To == "n4", p.From == "n0" && p.To == "n1":
					return probe.Dead
				case p.To == "n2":
					return probe.Narrow
				case p.To == "n3":
					return probe.Lossy
				}
				return probe.Good
			})
		})
	}
}

func TestOtherNetworksAndSmallInterfacesAreNoFaults(t *testing.T) {
	t.Parallel()
	s := newStar(t, 3)
	s.hosts[1].SetMTU(1300)
	s.nodes[0].Interfaces = []string{"eth0", "lo", s.lan.AddSegment(s.hosts[0], s.hosts[2])}
	s.nodes[2].Interfaces = []string{"eth1"}
	network := map[string]int{"n0/eth0": 1, "n1": 1, "n0/eth1": 2, "n2": 2, "n0/lo": 3}
	expect(t, s.ask("[ff15::1]:1504"), 20, func(p probe.Path) probe.Verdict {
		if network[p.From] != network[p.To] {
			return probe.Apart
		}
		return probe.Good
	})
}

func TestAProbeEndsWithoutThoseWhoDoNotAnswer(t *testing.T) {
	t.Parallel()
	s := newStar(t, 6)
	s.mute = func(from int, k kind) bool { return from == 2 || (from == 3 && k == kindReport) }
	s.nodes[4].Interfaces = []string{"eth9"}
	s.nodes[5].Interfaces = nil
	r := s.ask("239.192.1.1:1504")
	expect(t, r, 2, good)
	if r.Silent != 1 || len(r.Stations) != 5 {
		t.Fatalf("%+v", r)
	}
	for i, want := range []string{"no report", "eth9", "no connection"} {
		if got := r.Stations[2+i].Error; !strings.Contains(got, want) {
			t.Errorf("%q, want %q", got, want)
		}
	}
}

func TestAStationThatCannotSendStillListens(t *testing.T) {
	t.Parallel()
	s := newStar(t, 2)
	s.hosts[1].FirewallMulticastOut()
	r := s.ask("239.192.1.1:1504")
	expect(t, r, 2, func(p probe.Path) probe.Verdict {
		return map[string]probe.Verdict{"n0": probe.Good, "n1": probe.Dead}[p.From]
	})
	if !strings.Contains(r.Stations[1].Error, "not permitted") {
		t.Errorf("%+v", r.Stations[1])
	}
}

func TestNamesStayTextAndDistinct(t *testing.T) {
	t.Parallel()
	s := newStar(t, 3)
	for i := range s.nodes {
		s.nodes[i].Name = "\x1b[2J\t\n\u202e\xff" + strings.Repeat("x", 100)
	}
	names := map[string]bool{}
	for _, st := range s.ask("239.192.1.1:1504").Stations {
		names[st.Name] = true
		if strings.ContainsAny(st.Name+st.Node, "\x1b\t\n\u202e") {
			t.Errorf("%q", st.Name)
		}
	}
	if len(names) != 3 {
		t.Errorf("names: %v", names)
	}
}

func callMessage(id probeID, group string) []byte {
	return encode(header{kindCall, id}, call{netip.MustParseAddr(group).As16(), loopbackGroup.As16(), 1504})
}

func TestAPeerCanStartOnlyAFewProbesAndOnlyOnGroups(t *testing.T) {
	a := NewAgent(func([]byte) {})
	defer a.Close()
	started := 0
	node := func() Node { started++; return Node{} }
	for _, to := range []string{"198.18.0.1", "224.0.0.1", "ff02::1", "::"} {
		a.Deliver(callMessage(1, to), node)
	}
	if started != 0 {
		t.Fatalf("took part in %d probes of what is no group", started)
	}
	for id := range probeID(2 * maxInARow) {
		a.Deliver(callMessage(id, "239.192.1.1"), node)
		a.workers.Wait()
	}
	if started != maxInARow {
		t.Errorf("took part in %d probes, want %d", started, maxInARow)
	}
	if _, err := a.Ask(t.Context(), netip.AddrPortFrom(loopbackGroup, 1504), loopbackGroup); !errors.Is(err, probe.ErrBusy) {
		t.Errorf("asking meanwhile: %v", err)
	}
}

func TestCloseAndCancelEndAProbe(t *testing.T) {
	s := newStar(t, 2)
	ctx, cancel := context.WithCancel(t.Context())
	s.mute = func(_ int, k kind) bool {
		if k == kindRoster {
			cancel()
		}
		return k == kindReport && ctx.Err() == nil
	}
	group := netip.AddrPortFrom(loopbackGroup, 1504)
	if _, err := s.agents[0].Ask(ctx, group, loopbackGroup); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
	s.agents[1].Close()
	if _, err := s.agents[1].Ask(t.Context(), group, loopbackGroup); !errors.Is(err, errClosed) || len(s.agents[1].parts) != 0 {
		t.Errorf("closed: %v, with %d parts", err, len(s.agents[1].parts))
	}
}

func TestTheLargestMessagesFitAFlood(t *testing.T) {
	roster, report := encode(header{}, make([]rosterLine, maxStations)), encode(header{}, report{}, make([]tally, maxStations))
	if n := max(len(roster), len(report)); n > 8<<10 || len(roster) < maxStations {
		t.Errorf("%d and %d octets", len(roster), len(report))
	}
}

// FuzzAnswers feeds the asker's side, which turns peers' octets into a table.
func FuzzAnswers(f *testing.F) {
	body := func(parts ...any) []byte { return encode(header{}, parts...)[len(encode(header{})):] }
	other := stationID{Node: 1}
	f.Add(body(hello{Station: other, MaxDatagram: 65535, SubnetBits: 200}), body(report{Station: other}, []tally{{Heard: [maxSizes]uint8{7: 255}}, {}}))
	f.Add(body(hello{Station: other, MaxDatagram: 1}), body(report{Station: other}, tally{}))
	f.Fuzz(func(t *testing.T, greeting, counts []byte) {
		q := new(inquiry)
		q.addHello(body(hello{MaxDatagram: 1472}))
		q.addHello(greeting)
		q.addReport(counts)
		q.addReport(body(report{}, make([]tally, len(q.makeRoster()))))
		q.addReport(counts)
		r := q.result(netip.AddrPortFrom(loopbackGroup, 1))
		var table strings.Builder
		if err := probetable.Write(&table, r); err != nil || strings.ContainsAny(table.String(), "\x1b\r\x00") {
			t.Errorf("%v: %q", err, &table)
		}
		if slices.ContainsFunc(r.Paths, func(p probe.Path) bool { return p.Loss < 0 || p.Loss > 1 }) {
			t.Errorf("%+v", r.Paths)
		}
	})
}
