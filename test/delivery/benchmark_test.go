package delivery

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// BenchmarkFailover reports the worst times over its outages, each on a fresh
// site so that no hold-down applies. The aims are 500 ms to fall back and
// 10 s to return. The times taken from status include running that command.
func BenchmarkFailover(b *testing.B) {
	var worst failover
	var lone time.Duration
	for b.Loop() {
		site := rig.NewSite(b, star)
		s := site.Stream(top, rig.Bulk)
		f := interrupt(site, s, top, leaf, site.Gateways[leaf].DropUDP)
		worst = failover{max(worst.fallback, f.fallback), max(worst.silence, f.silence), max(worst.recovery, f.recovery)}

		site.Gateways[lastLeaf].DropUDP()
		s.Send(1)
		lone = max(lone, s.Drain())
		s.Finish()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(worst.fallback.Milliseconds()), "ms-to-unicast")
	b.ReportMetric(float64(worst.silence.Milliseconds()), "ms-silent")
	b.ReportMetric(float64(lone.Milliseconds()), "ms-lone-message")
	b.ReportMetric(float64(worst.recovery.Milliseconds()), "ms-to-multicast")
}

// BenchmarkStream reports the rate at the slowest of five terminals, and what
// all hosts send per payload octet.
func BenchmarkStream(b *testing.B) {
	for _, c := range []struct {
		name string
		bits uint64
		loss float64
	}{
		{"unshaped", 0, 0},
		{"100Mbit", 100e6, 0},
		{"100Mbit-lossy", 100e6, 0.05},
	} {
		b.Run(c.name, func(b *testing.B) {
			const payload = 16 * rig.MiB
			site := rig.NewSite(b, star)
			s := site.Stream(top, rig.Bulk)
			s.WarmUp(site.Except(top)...)
			s.Drain()
			if c.bits > 0 {
				site.Gateways[top].Shape(c.bits)
			}
			if c.loss > 0 {
				for _, g := range site.Except(top) {
					g.Lose(c.loss)
				}
			}
			b.SetBytes(payload)
			before := site.LAN.Sent()
			for b.Loop() {
				s.Send(int64(payload / rig.Bulk.Size))
				s.Drain()
			}
			b.ReportMetric(float64(site.LAN.Sent()-before)/float64(b.N)/payload, "sent/payload")
			s.Finish()
		})
	}
}
