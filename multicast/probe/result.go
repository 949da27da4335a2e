package probe

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// A Result is what a probe found. Its text comes from peers, with anything
// unprintable replaced.
type Result struct {
	// Group is the temporary group.
	Group netip.AddrPort `json:"group"`
	// Stations are sorted by name.
	Stations []Station `json:"stations"`
	// Paths has one entry for each ordered pair of stations that reported.
	Paths []Path `json:"paths"`
	// Silent counts the connections from which no node answered. Such a node
	// is stopped, cut off, or busy with other probes.
	Silent int `json:"silent"`
}

// A Station is one interface of one node.
type Station struct {
	// Name is unique in the result: the node's name, followed if need be by
	// the interface and a number.
	Name      string     `json:"name"`
	Node      string     `json:"node"`
	Interface string     `json:"interface"`
	Address   netip.Addr `json:"address"`
	// MaxSize is the largest UDP payload that it sent.
	MaxSize int `json:"max_size"`
	// Error says why it could not take part, or not in full.
	Error string `json:"error,omitempty"`
}

// A Path is the way of one station's multicast to another.
type Path struct {
	From    string  `json:"from"`
	To      string  `json:"to"`
	Verdict Verdict `json:"verdict"`
	// Sent and Received count the datagrams of up to Size octets, or all if
	// none arrived. Loss, from 0 to 1, is the share of them that was lost.
	Sent     int     `json:"sent"`
	Received int     `json:"received"`
	Loss     float64 `json:"loss"`
	// Size is the largest UDP payload that arrived, among the few that were tried.
	Size int `json:"size"`
	// RoundTrip is the shortest time there by multicast and back by unicast,
	// in milliseconds; 0 if no answer came.
	RoundTrip float64 `json:"rtt_ms"`
}

// A Verdict sums up a path.
type Verdict string

// The verdicts.
const (
	// Good means that every datagram arrived that fits both interfaces.
	Good Verdict = "ok"
	// Lossy means that some did not.
	Lossy Verdict = "lossy"
	// Narrow means that none of some size arrived, although it fits both interfaces.
	Narrow Verdict = "narrow"
	// Dead means that nothing arrived.
	Dead Verdict = "dead"
	// Apart means that nothing arrived and nothing should: a station is on
	// loopback, or they are in different subnets and the sender's TTL is 1.
	Apart Verdict = "apart"
)

func (q *inquiry) result(group netip.AddrPort) Result {
	silent, _ := q.census()
	r := Result{Group: group, Stations: []Station{}, Paths: []Path{}, Silent: max(silent, 0)}
	entries := slices.SortedFunc(slices.Values(q.entries), func(a, b *entry) int {
		return cmp.Or(compareNames(text(a.Name[:]), text(b.Name[:])), slices.Compare(a.Interface[:], b.Interface[:]), slices.Compare(a.Source[:], b.Source[:]))
	})
	used := map[string]bool{}
	for _, e := range entries {
		s := q.station(e)
		for base, n := s.Name, 2; used[s.Name]; n++ {
			s.Name = fmt.Sprint(base, "#", n)
		}
		used[s.Name] = true
		r.Stations = append(r.Stations, s)
	}
	for i, from := range entries {
		for j, to := range entries {
			// A sender that did not report may not have sent either.
			if i != j && from.tallies != nil && to.tallies != nil {
				p := judge(from, to, rounds(len(q.roster)))
				p.From, p.To = r.Stations[i].Name, r.Stations[j].Name
				r.Paths = append(r.Paths, p)
			}
		}
	}
	return r
}

// compareNames puts gw9 before gw10.
func compareNames(a, b string) int {
	const digits = "0123456789"
	return cmp.Or(cmp.Compare(strings.TrimRight(a, digits), strings.TrimRight(b, digits)), cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
}

func (q *inquiry) station(e *entry) Station {
	s := Station{
		Node: text(e.Name[:]), Interface: text(e.Interface[:]), Address: address(e.Source),
		MaxSize: int(e.MaxDatagram), Error: cmp.Or(text(e.Error[:]), text(e.report.Error[:])),
	}
	if s.Name = cmp.Or(s.Node, "?"); e.Stations > 1 {
		s.Name += "/" + s.Interface
	}
	switch {
	case s.Error != "" || e.tallies != nil:
	case e.seat >= 0:
		s.Error = "it answered the roll call, but sent no report in time"
	case len(q.roster) == maxStations:
		s.Error = fmt.Sprintf("a probe has room for only %d stations", maxStations)
	default:
		s.Error = "it answered the roll call too late"
	}
	return s
}

func judge(from, to *entry, rounds int) Path {
	tried, heard := sizes(int(from.MaxDatagram)), to.tallies[from.seat].Heard
	p := Path{Verdict: Good, Sent: rounds * len(tried), RoundTrip: float64(from.tallies[to.seat].RoundTrip) / 1000}
	fits := 0
	for i, size := range tried {
		if heard[i] > 0 {
			p.Size, p.Sent = size, rounds*(i+1)
			p.Received += min(int(heard[i]), rounds)
		}
		if size <= int(to.MaxDatagram) {
			fits = size
		}
	}
	p.Loss = float64(p.Sent-p.Received) / float64(p.Sent)
	switch {
	case p.Received == 0 && apart(from, to):
		p.Verdict = Apart
	case p.Received == 0:
		p.Verdict = Dead
	case p.Size < fits:
		p.Verdict = Narrow
	case p.Received < p.Sent:
		p.Verdict = Lossy
	}
	return p
}

func apart(from, to *entry) bool {
	a, b := address(from.Source), address(to.Source)
	if !a.IsValid() || !b.IsValid() {
		return false
	}
	return a.IsLoopback() || b.IsLoopback() ||
		from.TTL == 1 && !netip.PrefixFrom(a, int(from.SubnetBits)).Overlaps(netip.PrefixFrom(b, int(to.SubnetBits)))
}
