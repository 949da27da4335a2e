package prober

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/multicast/probe"
)

func (q *inquiry) result(group netip.AddrPort) probe.Result {
	silent, _ := q.census()
	r := probe.Result{Group: group, Stations: []probe.Station{}, Paths: []probe.Path{}, Silent: max(silent, 0)}
	respondents := slices.SortedFunc(slices.Values(q.respondents), func(a, b *respondent) int {
		return cmp.Or(compareNames(fieldText(a.Name[:]), fieldText(b.Name[:])), slices.Compare(a.Interface[:], b.Interface[:]), slices.Compare(a.Source[:], b.Source[:]))
	})
	used := map[string]bool{}
	for _, e := range respondents {
		s := q.station(e)
		base := s.Name
		for n := 2; used[s.Name]; n++ {
			s.Name = fmt.Sprint(base, "#", n)
		}
		used[s.Name] = true
		r.Stations = append(r.Stations, s)
	}
	for i, from := range respondents {
		for j, to := range respondents {
			// A sender that did not report may not have sent either.
			if i != j && from.tallies != nil && to.tallies != nil {
				p := judge(from, to, rounds(len(q.roster)))
				p.From = r.Stations[i].Name
				p.To = r.Stations[j].Name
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

func (q *inquiry) station(e *respondent) probe.Station {
	s := probe.Station{
		Node: fieldText(e.Name[:]), Interface: fieldText(e.Interface[:]), Address: address(e.Source),
		MaxSize: int(e.MaxDatagram), Error: cmp.Or(fieldText(e.Error[:]), fieldText(e.report.Error[:])),
	}
	s.Name = cmp.Or(s.Node, "?")
	if e.Stations > 1 {
		s.Name += "/" + s.Interface
	}
	switch {
	case s.Error != "" || e.tallies != nil:
	case e.rosterIndex >= 0:
		s.Error = "it answered the roll call, but sent no report in time"
	case len(q.roster) == maxStations:
		s.Error = fmt.Sprintf("a probe has room for only %d stations", maxStations)
	default:
		s.Error = "it answered the roll call too late"
	}
	return s
}

func judge(from, to *respondent, rounds int) probe.Path {
	tried := sizes(int(from.MaxDatagram))
	heard := to.tallies[from.rosterIndex].Heard
	p := probe.Path{Verdict: probe.Good, Sent: rounds * len(tried), RoundTrip: float64(from.tallies[to.rosterIndex].RoundTrip) / 1000}
	fits := 0
	for i, size := range tried {
		if heard[i] > 0 {
			p.Size = size
			p.Sent = rounds * (i + 1)
			p.Received += min(int(heard[i]), rounds)
		}
		if size <= int(to.MaxDatagram) {
			fits = size
		}
	}
	p.Loss = float64(p.Sent-p.Received) / float64(p.Sent)
	switch {
	case p.Received == 0 && apart(from, to):
		p.Verdict = probe.Apart
	case p.Received == 0:
		p.Verdict = probe.Dead
	case p.Size < fits:
		p.Verdict = probe.Narrow
	case p.Received < p.Sent:
		p.Verdict = probe.Lossy
	}
	return p
}

func apart(from, to *respondent) bool {
	a := address(from.Source)
	b := address(to.Source)
	if !a.IsValid() || !b.IsValid() {
		return false
	}
	if a.IsLoopback() || b.IsLoopback() {
		return true
	}
	sameSubnet := netip.PrefixFrom(a, int(from.SubnetBits)).Overlaps(netip.PrefixFrom(b, int(to.SubnetBits)))
	return from.TTL == 1 && !sameSubnet
}
