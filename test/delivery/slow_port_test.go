package delivery

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The rates of a port like Wi-Fi, in bits a second.
const wifiMulticast, wifiUnicast = 6e6, 100e6

// fallbacks returns how often a gateway has left multicast, and why its flow has its path.
func fallbacks(t testing.TB, g *rig.Gateway) (count int, reason string) {
	t.Helper()
	var status struct {
		Domains []struct {
			Flows    []struct{ Reason string }
			Counters struct{ Fallbacks int }
		}
	}
	rig.Must(t, g.StatusInto(&status))
	d := status.Domains[0]
	for _, f := range d.Flows {
		reason += f.Reason
	}
	return d.Counters.Fallbacks, reason
}

func TestAPortWithSlowMulticastMovesToUnicast(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, star)
	slow := site.Gateways[leaf]
	slow.SlowMulticast(wifiMulticast, wifiUnicast)
	s := site.Stream(top, rig.Bulk)
	s.Send(1)
	s.AwaitPath(rig.Multicast, site.Except(top)...)

	s.Flood()
	s.Await("the slow gateway has left multicast for its rate", func() bool {
		count, reason := fallbacks(t, slow)
		return count > 0 && strings.Contains(reason, "too slow")
	})
	s.Advance(8000)
	s.ExpectPath(rig.Unicast, slow)
	s.ExpectPath(rig.Multicast, site.Except(top, leaf)...)
	s.Finish()
}

func TestAGatewayBelowTheMinimumThroughputIsDroppedAndNamed(t *testing.T) {
	shape := rig.Shape{-1, 0, 0, 1}
	for _, c := range []struct {
		name         string
		sender, slow int
	}{
		{"child of the sender", 0, 2},
		{"its sibling", 1, 2},
		{"below a middle gateway", 0, 3},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, shape, rig.Config{Domain: `min_throughput = "2 MB/s"`})
			slow, parent := site.Gateways[c.slow], site.Gateways[shape[c.slow]]
			// Each PDU counts as one of the largest size (13.3), so these are large.
			format := rig.Format{Size: 60 * rig.KiB}
			rig.StartReceiver(t, slow.Host, format)
			var healthy []*rig.Receiver
			for _, g := range site.Except(c.slow) {
				healthy = append(healthy, rig.StartReceiver(t, g.Host, format))
			}
			slow.SlowPort(4e6)
			s := site.Publish(site.Gateways[c.sender].Host, format, healthy)
			s.Flood()
			t.Logf("dropped after %v", s.Await("the slow gateway is dropped", func() bool { return len(drops(parent)) > 0 }))
			t.Logf("18 MB more took %v", s.Advance(300))
			s.Finish()
			for _, g := range site.Gateways {
				for _, line := range drops(g) {
					if g != parent || !strings.Contains(line, slow.IPv4.String()) {
						t.Errorf("%s dropped someone else: %s", g.Name, line)
					}
				}
			}
		})
	}
}

// drops returns the lines of a gateway's log about receivers that were too slow.
func drops(g *rig.Gateway) (lines []string) {
	for line := range strings.Lines(g.Process.Log()) {
		if strings.Contains(line, "receiver too slow") {
			lines = append(lines, line)
		}
	}
	return lines
}

// BenchmarkSlowMulticastPort reports the rate of a transfer to five terminals, one of them
// behind a port like Wi-Fi. Each is on a fresh site, so it includes finding that out. The
// aims are 24 Mbit/s for the short one, and for the long one 80% of that with multicast off.
func BenchmarkSlowMulticastPort(b *testing.B) {
	const short, long = 25_000_000, 250_000_000
	for _, c := range []struct {
		octets    int
		multicast bool
	}{{short, true}, {long, true}, {long, false}} {
		b.Run(fmt.Sprintf("%dMB/multicast=%t", c.octets/1e6, c.multicast), func(b *testing.B) {
			var seconds float64
			for b.Loop() {
				site := rig.NewSiteWith(b, star, rig.Config{Multicast: fmt.Sprint("enabled = ", c.multicast)})
				site.Gateways[leaf].SlowMulticast(wifiMulticast, wifiUnicast)
				s := site.Stream(top, rig.Bulk)
				start := time.Now()
				// No one wait may outlast the lab's patience.
				for range c.octets / short {
					s.Send(int64(short / rig.Bulk.Size))
				}
				s.Drain()
				seconds += time.Since(start).Seconds()
				s.Finish()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(b.N*c.octets)*8/1e6/seconds, "Mbit/s")
		})
	}
}
