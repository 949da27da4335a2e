//go:build long || interop

package screen

import (
	"fmt"
	"image"
	"slices"
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/services/screen/screentest"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// newCluster returns three gateways that can survive the loss of one, with the top first.
func newCluster(t *testing.T) *rig.Site {
	site := rig.NewSite(t, nil)
	var hosts []*lab.Host
	for i := range 3 {
		hosts = append(hosts, site.LAN.AddHost(fmt.Sprint("gw", i)))
	}
	for _, h := range hosts {
		cluster := fmt.Sprintf("[cluster]\njoin = [%q]", hosts[0].IPv4)
		site.Add(h, rig.Config{Name: h.Name, Domain: cluster}.String()).Launch()
	}
	lab.Eventually(t, "the gateways are one tree", func() bool {
		var tops []int
		for i, g := range site.Gateways {
			var s rig.Status
			if g.StatusInto(&s) != nil || !s.Domains[0].Survival.Survives {
				return false
			}
			if s.Domains[0].Top {
				tops = append(tops, i)
			}
		}
		if len(tops) == 1 {
			site.Gateways = slices.Concat(site.Gateways[tops[0]:], site.Gateways[:tops[0]])
		}
		return len(tops) == 1
	})
	return site
}

func TestNoViewerIsDisconnectedWhenTheTopDiesOrThePresenterChanges(t *testing.T) {
	t.Parallel()
	site := newCluster(t)
	top := site.Gateways[0]
	topFirst := []string{"--connect", fmt.Sprint(top.IPv4, ",", site.Gateways[2].IPv4)}
	first := present(t, site.Gateways[1].Host, 1)
	pupils := []*pupil{watch(t, site.Gateways[2].Host), watch(t, site.LAN.AddHost("pupil"), topFirst...)}
	awaitExact(t, first, pupils...)

	second := present(t, top.Host, 2, append(topFirst, "--take-over")...)
	t.Log("a presenter that takes over is shown in", awaitExact(t, second, pupils...))
	second.Signal(syscall.SIGKILL)
	t.Log("the next after one that is killed is shown in", awaitExact(t, first, pupils...))

	first.play(5)
	top.Kill()
	first.play(5)
	first.SetSize(t, image.Pt(500, 300))
	t.Log("after the top's death all are exact in", awaitExact(t, first, pupils...))

	first.Signal(syscall.SIGTERM)
	rig.Must(t, first.Wait())
	waiting := screentest.Waiting(first.Size())
	for _, v := range pupils {
		lab.Eventually(t, "the waiting picture", func() bool { return v.Shows(t, waiting) })
	}
}
