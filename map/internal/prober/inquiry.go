package prober

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/multicast/probe"
)

var errClosed = errors.New("the node was closed during the probe")

// An inquiry is a probe as its asker sees it. The agent's mutex guards it.
type inquiry struct {
	respondents []*respondent
	roster      []rosterLine
	news        chan struct{}
}

// A respondent is a station that answered the roll call, with what it has said.
type respondent struct {
	hello
	rosterIndex int // -1 if it is not in the roster
	report      report
	tallies     []tally // in the order of the roster; nil until it has reported
}

// Ask runs a probe on a group that is not in use, and returns within about
// three seconds. Loopback interfaces use the IPv4 address loopback instead.
// Faulty paths and silent nodes are part of the result, and no error.
func (a *Agent) Ask(ctx context.Context, group netip.AddrPort, loopback netip.Addr) (probe.Result, error) {
	c := call{Group: group.Addr().As16(), Loopback: loopback.As16(), Port: group.Port()}
	if !c.valid() {
		return probe.Result{}, fmt.Errorf("cannot probe on %s and %s: name a port, and groups that are free for applications", group, loopback)
	}
	id := probeID(rand.Uint64())
	q := &inquiry{news: make(chan struct{}, 1)}
	a.mu.Lock()
	room := a.hasRoom() && len(a.inquiries) < maxAtOnce
	if room {
		a.inquiries[id] = q
	}
	a.mu.Unlock()
	if !room {
		return probe.Result{}, probe.ErrBusy
	}
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.inquiries, id)
	}()

	a.flood(encode(header{kindCall, id}, c))
	// The count of silent branches can pass through zero while answers are on their way.
	if err := a.await(ctx, q, shortestRollCall, func() bool { return false }); err != nil {
		return probe.Result{}, err
	}
	if err := a.await(ctx, q, longestRollCall-shortestRollCall, q.allPresent); err != nil {
		return probe.Result{}, err
	}
	a.mu.Lock()
	roster := q.makeRoster()
	a.mu.Unlock()
	a.flood(encode(header{kindRoster, id}, roster))
	if err := a.await(ctx, q, longestMeasure+reportGrace, q.allReported); err != nil {
		return probe.Result{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return q.result(group), nil
}

// await waits until done returns true or the time is up.
func (a *Agent) await(ctx context.Context, q *inquiry, limit time.Duration, done func() bool) error {
	timeout := time.After(limit)
	for {
		a.mu.Lock()
		finished := done()
		a.mu.Unlock()
		if finished {
			return nil
		}
		select {
		case <-q.news:
		case <-timeout:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-a.ctx.Done():
			return errClosed
		}
	}
}

func (q *inquiry) find(id stationID) *respondent {
	if i := slices.IndexFunc(q.respondents, func(e *respondent) bool { return e.Station == id }); i >= 0 {
		return q.respondents[i]
	}
	return nil
}

func (q *inquiry) addHello(body []byte) {
	// Those beyond the roster are still listed, up to a point.
	if h, _, ok := cut[hello](body); ok && q.find(h.Station) == nil && len(q.respondents) < 8*maxStations {
		q.respondents = append(q.respondents, &respondent{hello: h, rosterIndex: -1})
		q.notify()
	}
}

func (q *inquiry) addReport(body []byte) {
	r, rest, ok := cut[report](body)
	tallies, _ := list[tally](rest)
	e := q.find(r.Station)
	awaited := e != nil && e.rosterIndex >= 0 && e.tallies == nil
	if ok && awaited && len(tallies) == len(q.roster) {
		e.report = r
		e.tallies = tallies
		q.notify()
	}
}

func (q *inquiry) notify() {
	select {
	case q.news <- struct{}{}:
	default:
	}
}

// census compares the answers with what they say there is. A tree of n nodes
// has 2(n-1) ends of connections, so each further end leads to a silent node.
func (q *inquiry) census() (silent, missingStations int) {
	seen := map[nodeID]bool{}
	ends := 0
	for _, e := range q.respondents {
		if !seen[e.Station.Node] {
			seen[e.Station.Node] = true
			ends += int(e.Neighbours)
			missingStations += int(e.Stations)
		}
	}
	return ends - 2*(len(seen)-1), missingStations - len(q.respondents)
}

func (q *inquiry) allPresent() bool {
	silent, missing := q.census()
	return silent == 0 && missing == 0
}

func (q *inquiry) makeRoster() []rosterLine {
	for _, e := range q.respondents {
		if e.MaxDatagram > 0 && len(q.roster) < maxStations {
			e.rosterIndex = len(q.roster)
			q.roster = append(q.roster, rosterLine{e.Station, e.Source})
		}
	}
	return q.roster
}

func (q *inquiry) allReported() bool {
	return !slices.ContainsFunc(q.respondents, func(e *respondent) bool { return e.rosterIndex >= 0 && e.tallies == nil })
}
