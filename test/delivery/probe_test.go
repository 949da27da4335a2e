package delivery

import (
	"encoding/json"
	"errors"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

type probeResult struct {
	Stations []struct{ Name, Error string }
	Paths    []struct {
		From, To, Verdict string
		Loss              float64
		Size              int
		RoundTrip         float64 `json:"rtt_ms"`
	}
	Silent int
}

func (r probeResult) count(verdict string) (n int) {
	for _, p := range r.Paths {
		if p.Verdict == verdict {
			n++
		}
	}
	return n
}

func runProbe(t *testing.T, g *rig.Gateway) (r probeResult) {
	t.Helper()
	out, err := g.Run("probe", "--json")
	rig.Must(t, err)
	rig.Must(t, json.Unmarshal(out, &r))
	return r
}

func TestProbeFindsADeadALossyAndANarrowPath(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, tree)
	site.Gateways[1].DropMulticastFrom(site.Gateways[4].Host)
	site.Gateways[2].Lose(0.2)
	site.Gateways[3].DropLargerThan(1300)
	r := runProbe(t, site.Gateways[lastLeaf])
	if len(r.Stations) != 5 || len(r.Paths) != 20 || r.Silent != 0 {
		t.Fatalf("%+v", r)
	}
	for _, p := range r.Paths {
		right := p.Verdict == "ok" && p.Loss == 0 && p.Size == 1472 && (p.RoundTrip > 0 || p.From == "gw2")
		switch {
		case p.From == "gw4" && p.To == "gw1":
			right = p.Verdict == "dead" && p.Loss == 1
		case p.To == "gw2":
			right = p.Verdict == "lossy" && p.Loss < 0.5 && p.Size == 1472
		case p.To == "gw3":
			right = p.Verdict == "narrow" && p.Loss == 0 && p.Size == 1232
		}
		if !right {
			t.Errorf("%+v", p)
		}
	}

	table, err := site.Gateways[top].Run("probe", "--domain", "ops")
	rig.Must(t, err)
	t.Logf("\n%s", table)
	for _, want := range []string{"DEAD", "<=1232", "gw4 gw1 dead 100%", "gw0 gw2 lossy", "11 of 20 paths are sound"} {
		if !strings.Contains(strings.Join(strings.Fields(string(table)), " "), want) {
			t.Errorf("the table lacks %q", want)
		}
	}
}

func TestProbeLeavesFlowsAloneAndOutlastsASilentNode(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	s := site.Stream(top, rig.Bulk)
	s.WarmUp(site.Except(top)...)
	if r := runProbe(t, site.Gateways[leaf]); r.count("ok") != 6 {
		t.Errorf("%+v", r)
	}
	s.ExpectPath(rig.Multicast, site.Except(top)...)
	s.Finish()

	site.Gateways[leaf].Signal(syscall.SIGSTOP)
	if r := runProbe(t, site.Gateways[top]); r.count("ok") != 2 || r.Silent != 1 {
		t.Errorf("with a node stopped: %+v", r)
	}

	_, err := site.Gateways[top].Run("probe", "--domain", "sales")
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 || !strings.Contains(err.Error(), "ops") {
		t.Errorf("for an unknown domain: %v", err)
	}
}
