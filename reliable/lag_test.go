package reliable

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestOnlyAStandingQueueThatOthersLackEarnsAWarning(t *testing.T) {
	// Each receiver has its first round trip, then those of every period, in milliseconds.
	for _, c := range []struct {
		name      string
		receivers [][]int
		want      []uint16
	}{
		{"one slow path", [][]int{{1, 1, 2}, {1, 60, 70}}, []uint16{1}},
		{"most are slow", [][]int{{1, 60}, {1, 1}, {1, 60}, {1, 90}}, []uint16{0, 2, 3}},
		{"a queue at the sender", [][]int{{1, 50}, {1, 52}, {1, 70}}, nil},
		{"alone", [][]int{{1, 300}}, nil},
		{"far away", [][]int{{1, 1}, {40, 41, 42}}, nil},
		{"late at times", [][]int{{1, 1}, {1, 200, 2, 200}}, nil},
		{"silent", [][]int{{1, 1}, {1}}, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			address := func(i int) netip.AddrPort { return netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i)) }
			s := NewSender(Config{Size: 1000}, 0)
			for i, rtts := range c.receivers {
				s.members[address(i)] = &member{}
				s.members[address(i)].sampleRTT(time.Time{}, time.Duration(rtts[0])*time.Millisecond)
			}
			now := time.Unix(0, 0)
			var warned []uint16
			// The first round trips spoil the first period.
			for range 1 + lagPeriods {
				for i, rtts := range c.receivers {
					for _, rtt := range rtts[1:] {
						s.members[address(i)].sampleRTT(time.Time{}, time.Duration(rtt)*time.Millisecond)
					}
				}
				now = now.Add(lagPeriod)
				s.Warn(now, false, func(to netip.AddrPort, d Datagram) {
					if parsed, err := Parse(d.Append(nil)); err != nil || !parsed.IsWarning() {
						t.Errorf("sent %+v, which is no warning: %v", parsed, err)
					}
					warned = append(warned, to.Port())
				})
			}
			if !slices.Equal(warned, c.want) {
				t.Errorf("warned %v, want %v", warned, c.want)
			}
		})
	}
}
