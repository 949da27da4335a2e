package host

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// source returns the path of a file in the checkout.
func source(t *testing.T, name string) string {
	t.Helper()
	root, err := rig.ModuleRoot()
	rig.Must(t, err)
	return filepath.Join(root, name)
}

func read(t *testing.T, path string) string {
	t.Helper()
	b, err := os.ReadFile(path)
	rig.Must(t, err)
	return string(b)
}

func TestPackagedConfigIsSafe(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("gw")
	capture := h.Capture()
	g := site.Add(h, read(t, source(t, "packaging/mapgw.toml")))
	g.Serve()
	awaitHealth(t, g, "")
	s := site.Stream(0, rig.Bulk)
	s.Send(100)
	s.Finish()
	if r := examine(t, g); r.Faults > 0 {
		t.Errorf("doctor says %+v", r)
	}
	h.Do(func() {
		for _, table := range []string{"tcp", "tcp6", "udp", "udp6"} {
			for _, line := range strings.Split(read(t, "/proc/thread-self/net/"+table), "\n")[1:] {
				if f := strings.Fields(line); len(f) > 1 && !strings.HasPrefix(f[1], "0100007F:") && !strings.HasPrefix(f[1], "7F000001:") {
					t.Errorf("a %s socket is bound beyond loopback: %s", table, f[1])
				}
			}
		}
	})
	for _, p := range capture.Packets() {
		if p.From.Port() != 0 {
			t.Errorf("the gateway sent to %s", p.To)
		}
	}
}

func TestPackagedConfigOffersRealSettings(t *testing.T) {
	t.Parallel()
	text := regexp.MustCompile(`(?m)^#([^ \n])`).ReplaceAllString(read(t, source(t, "packaging/mapgw.toml")), "$1")
	c, err := config.Parse("mapgw.toml", []byte(text))
	rig.Must(t, err)
	if !c.Host.Querier || len(c.Cluster.Join) == 0 {
		t.Errorf("the settings were not turned on: %+v", c)
	}
}
