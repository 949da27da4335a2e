//go:build soak

package soak

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// levels is what a gateway holds.
type levels struct {
	goroutines, sockets int
	groups, flows       int
	memberships         int // as the kernel has them
	// heapGoal, in KiB, is twice what was live at the last collection, or 4 MiB. Unlike
	// the heap in use, it leaves garbage out.
	heapGoal int
}

// heapSlack allows for the buffers that a gateway keeps for reuse.
const heapSlack = 8 << 10

// levelsPatience outlasts the removal of idle groups, and two forced collections.
const levelsPatience = 5 * time.Minute

func measure(t *testing.T, g *rig.Gateway) (l levels) {
	t.Helper()
	_, page, err := g.Get("/metrics")
	rig.Must(t, err)
	metric := func(name string) int {
		_, rest, _ := strings.Cut(string(page), "\n"+name+" ")
		text, _, _ := strings.Cut(rest, "\n")
		v, err := strconv.ParseFloat(text, 64)
		if err != nil {
			t.Fatalf("%s has no metric %s", g.Name, name)
		}
		return int(v)
	}
	l.goroutines, l.sockets, l.heapGoal = metric("go_goroutines"), metric("process_open_fds"), metric("go_memstats_next_gc_bytes")/rig.KiB

	var status struct {
		Domains []struct{ Groups, Flows []json.RawMessage }
	}
	rig.Must(t, g.StatusInto(&status))
	l.groups, l.flows = len(status.Domains[0].Groups), len(status.Domains[0].Flows)

	igmp, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/igmp", g.Process.PID()))
	rig.Must(t, err)
	l.memberships = strings.Count(string(igmp), "\n\t")
	return l
}

// lowestLevels leaves passing things out, such as a call for gossip.
func lowestLevels(t *testing.T, stations []*station) (all []levels) {
	t.Helper()
	for _, at := range stations {
		least := measure(t, at.Gateway)
		for range 20 {
			time.Sleep(50 * time.Millisecond)
			l := measure(t, at.Gateway)
			least.goroutines, least.sockets = min(least.goroutines, l.goroutines), min(least.sockets, l.sockets)
		}
		all = append(all, least)
	}
	return all
}

// settledLevels waits until the levels stay the same. A connection that is still being
// set up has its socket, but not yet all its goroutines.
func settledLevels(t *testing.T, stations []*station) []levels {
	t.Helper()
	now := lowestLevels(t, stations)
	lab.Eventually(t, "the levels have settled", func() bool {
		before := now
		now = lowestLevels(t, stations)
		t.Logf("levels: %+v", now)
		return slices.EqualFunc(before, now, func(a, b levels) bool {
			a.heapGoal = b.heapGoal // Each collection moves it a little.
			return a == b
		})
	})
	return now
}

// returned compares goroutines and sockets over the whole cluster: its tree may have
// another shape by now, but has as many connections.
func returned(start, now []levels) bool {
	var goroutines, sockets int
	for i, l := range now {
		was := start[i]
		if l.heapGoal > was.heapGoal+heapSlack || l.groups != was.groups || l.flows != was.flows || l.memberships != was.memberships {
			return false
		}
		goroutines, sockets = goroutines+l.goroutines-was.goroutines, sockets+l.sockets-was.sockets
	}
	return goroutines <= 0 && sockets <= 0
}

func awaitLevels(t *testing.T, stations []*station, start []levels) {
	t.Helper()
	now := lowestLevels(t, stations)
	for end := time.Now().Add(levelsPatience); !returned(start, now) && time.Now().Before(end); {
		now = lowestLevels(t, stations)
	}
	for i, at := range stations {
		t.Logf("%s began with %+v and ends with %+v; resident now %d MiB, at most %d",
			at.Name, start[i], now[i], at.Process.RSS()/rig.MiB, at.Process.PeakRSS()/rig.MiB)
	}
	if !returned(start, now) {
		t.Fatal("the gateways have not returned to their starting levels")
	}
}
