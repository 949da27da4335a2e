package multicast

import (
	"runtime"
	"testing"
)

// BenchmarkTransfer sends to a group across the lab's bridge and receives, in
// turns that the smallest buffer holds, so that nothing is lost.
func BenchmarkTransfer(b *testing.B) {
	for _, mode := range []string{"offload", "plain"} {
		b.Run(mode, func(b *testing.B) {
			const count = 88
			from, to := pair(b, "eth0", Config{DisableOffload: mode == "plain"})
			to.join(to.group(1))
			size := from.Info().MaxDatagram
			bursts := []Burst{{To: to.group(1), Data: noise(count * size), Size: size}}
			b.SetBytes(int64(count * size))
			b.ReportAllocs()
			for b.Loop() {
				must(b, from.Send(bursts))
				for n := 0; n < count; {
					batch, err := to.Receive()
					must(b, err)
					n += len(batch)
				}
			}
		})
	}
}

// BenchmarkIdleEndpoint reports the heap that an endpoint with 500 groups
// keeps once it has received something.
func BenchmarkIdleEndpoint(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	sender, _ := pair(b, "lo", Config{})
	var held float64
	for b.Loop() {
		before := heap()
		s := openStation(b, sender.host, "lo", Config{})
		for i := range 500 {
			s.join(s.group(i))
		}
		sender.say(s.group(1), "hello")
		s.hear("hello")
		held = heap() - before
		must(b, s.Close())
	}
	b.ReportMetric(held/1024, "KiB-held")
}
