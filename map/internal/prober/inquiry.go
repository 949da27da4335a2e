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
	entries []*entry
	roster  []seat
	news    chan struct{}
}

// An entry is what one station has said.
type entry struct {
	hello
	seat    int // -1 if it has none
	report  report
	tallies []tally // by seat; nil until it has reported
}

// Ask runs a probe on a group that is not in use, and returns within about
// three seconds. Loopback interfaces use the IPv4 address loopback instead.
// Faulty paths and silent nodes are part of the result, and no error.
func (a *Agent) Ask(ctx context.Context, group netip.AddrPort, loopback netip.Addr) (probe.Result, error) {
	c := call{Group: group.Addr().As16(), Loopback: loopback.As16(), Port: group.Port()}
	if !c.valid() {
		return probe.Result{}, fmt.Errorf("cannot probe on %s and %s: name a port, and groups that are free for applications", group, loopback)
	}
	id, q := probeID(rand.Uint64()), &inquiry{news: make(chan struct{}, 1)}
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
	roster := q.seatAll()
	a.mu.Unlock()
	a.flood(encode(header{kindRoster, id}, roster))
	if err := a.await(ctx, q, longestMeasure+reportGrace, q.allReported); err != nil {
		return probe.Result{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return q.result(group), nil
}

// await waits until done holds or the time is up.
func (a *Agent) await(ctx context.Context, q *inquiry, limit time.Duration, done func() bool) error {
	for timeout := time.After(limit); ; {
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

func (q *inquiry) find(id stationID) *entry {
	if i := slices.IndexFunc(q.entries, func(e *entry) bool { return e.Station == id }); i >= 0 {
		return q.entries[i]
	}
	return nil
}

func (q *inquiry) addHello(body []byte) {
	// Those beyond the roster are still listed, up to a point.
	if h, _, ok := cut[hello](body); ok && q.find(h.Station) == nil && len(q.entries) < 8*maxStations {
		q.entries = append(q.entries, &entry{hello: h, seat: -1})
		q.notify()
	}
}

func (q *inquiry) addReport(body []byte) {
	r, rest, ok := cut[report](body)
	tallies, _ := list[tally](rest)
	if e := q.find(r.Station); ok && e != nil && e.seat >= 0 && e.tallies == nil && len(tallies) == len(q.roster) {
		e.report, e.tallies = r, tallies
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
	seen, ends := map[nodeID]bool{}, 0
	for _, e := range q.entries {
		if !seen[e.Station.Node] {
			seen[e.Station.Node] = true
			ends += int(e.Neighbours)
			missingStations += int(e.Stations)
		}
	}
	return ends - 2*(len(seen)-1), missingStations - len(q.entries)
}

func (q *inquiry) allPresent() bool {
	silent, missing := q.census()
	return silent == 0 && missing == 0
}

func (q *inquiry) seatAll() []seat {
	for _, e := range q.entries {
		if e.MaxDatagram > 0 && len(q.roster) < maxStations {
			e.seat = len(q.roster)
			q.roster = append(q.roster, seat{e.Station, e.Source})
		}
	}
	return q.roster
}

func (q *inquiry) allReported() bool {
	return !slices.ContainsFunc(q.entries, func(e *entry) bool { return e.seat >= 0 && e.tallies == nil })
}
