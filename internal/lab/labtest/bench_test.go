package labtest

import (
	"testing"
	"time"
)

// BenchmarkFailover reports the worst times over its outages, each on a fresh
// site so that no hold-down applies. The aims are 500 ms to fall back and
// 10 s to return. The times taken from status include running that command.
func BenchmarkFailover(b *testing.B) {
	var worst failover
	var lone time.Duration
	for b.Loop() {
		site := newSite(b, star)
		s := site.stream(top, bulk)
		f := interrupt(site, s, top, leaf, site.gateways[leaf].DropUDP)
		worst = failover{max(worst.fallback, f.fallback), max(worst.silence, f.silence), max(worst.recovery, f.recovery)}

		site.gateways[lastLeaf].DropUDP()
		s.send(1)
		lone = max(lone, s.drain())
		s.finish()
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
			const payload = 16 * mebibyte
			site := newSite(b, star)
			s := site.stream(top, bulk)
			s.warmUp(site.except(top)...)
			s.drain()
			if c.bits > 0 {
				site.gateways[top].Shape(c.bits)
			}
			if c.loss > 0 {
				for _, g := range site.except(top) {
					g.Lose(c.loss)
				}
			}
			b.SetBytes(payload)
			before := site.lan.Sent()
			for b.Loop() {
				s.send(int64(payload / bulk.size))
				s.drain()
			}
			b.ReportMetric(float64(site.lan.Sent()-before)/float64(b.N)/payload, "sent/payload")
			s.finish()
		})
	}
}
