package secure

import (
	"fmt"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func keygen(t *testing.T) string {
	t.Helper()
	key, err := rig.Command(t, "keygen").Output()
	rig.Must(t, err)
	return string(key)
}

func keyFileLine(path string) string { return fmt.Sprintf("key_file = %q", path) }

// keyedCluster starts gateways that find each other by gossip, each with a file of its
// own that holds the key. The first is the top.
func keyedCluster(t *testing.T, size int, key string, ipv6 bool) (site *rig.Site, keyFiles []string) {
	t.Helper()
	site = rig.NewSite(t, nil)
	for i := range size {
		keyFiles = append(keyFiles, rig.WriteFile(t, "key", key))
		joinCluster(site, keyFiles[i], ipv6)
	}
	return site, keyFiles
}

func joinCluster(site *rig.Site, keyFile string, ipv6 bool) *rig.Gateway {
	n := len(site.Gateways)
	h, cluster := site.LAN.AddHost(fmt.Sprint("gateway", n)), "[cluster]\npriority = 1"
	if n > 0 {
		cluster = fmt.Sprintf("[cluster]\njoin = [%q]", site.Gateways[0].IPv4)
	}
	g := site.Add(h, rig.Config{Name: h.Name, IPv6: ipv6, Security: keyFileLine(keyFile), Domain: cluster}.String())
	g.Serve()
	g.AwaitTop(n == 0)
	return g
}

type counters struct{ Altered, Replayed, Foreign uint64 }

func rejected(t *testing.T, g *rig.Gateway) counters {
	t.Helper()
	var status struct{ Security *counters }
	if rig.Must(t, g.StatusInto(&status)); status.Security == nil {
		t.Fatalf("%s has no security counters in its status", g.Name)
	}
	return *status.Security
}
