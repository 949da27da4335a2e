//go:build soak

package soak

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/lab"
	"github.com/mapgw/mapgw/internal/lab/rig"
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

// What a gateway's first traffic may leave for good: buffers that are kept for reuse,
// and the socket for groups.
const heapSlack, socketSlack = 8 << 10, 1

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

// steadyLevels waits for two readings that agree.
func steadyLevels(t *testing.T, g *rig.Gateway) (l levels) {
	t.Helper()
	lab.Eventually(t, g.Name+" is steady", func() bool {
		previous := l
		l = measure(t, g)
		return l == previous
	})
	return l
}

func awaitLevels(t *testing.T, g *rig.Gateway, start levels) {
	t.Helper()
	for end := time.Now().Add(levelsPatience); ; time.Sleep(100 * time.Millisecond) {
		l := measure(t, g)
		back := l.goroutines <= start.goroutines && l.sockets <= start.sockets+socketSlack && l.heapGoal <= start.heapGoal+heapSlack &&
			l.groups == start.groups && l.flows == start.flows && l.memberships == start.memberships
		if !back && time.Now().Before(end) {
			continue
		}
		t.Logf("%s began with %+v and ends with %+v; resident now %d MiB, at most %d", g.Name, start, l, g.Process.RSS()/rig.MiB, g.Process.PeakRSS()/rig.MiB)
		if !back {
			t.Fatalf("%s has not returned to its starting levels", g.Name)
		}
		return
	}
}
