package simlan

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

var group = netip.MustParseAddrPort("239.192.0.1:1504")

// heard sends 1000 numbered datagrams to a group and returns what a member got.
func heard(seed uint64, f Faults) (got []int) {
	lan := New(seed)
	sender, member, stranger := lan.AddHost(), lan.AddHost(), lan.AddHost()
	member.Faults = f
	member.Join(group)
	member.Receive = func(_ netip.AddrPort, b []byte) { got = append(got, int(b[0])<<8|int(b[1])) }
	stranger.Receive = func(netip.AddrPort, []byte) { panic("a host outside the group heard it") }
	for i := range 1000 {
		sender.Send(group, []byte{byte(i >> 8), byte(i)})
	}
	lan.Run(time.Second)
	return got
}

func TestFaults(t *testing.T) {
	if got := heard(1, Faults{}); len(got) != 1000 || !slices.IsSorted(got) {
		t.Errorf("clean path: %d datagrams, in order: %v", len(got), slices.IsSorted(got))
	}
	if n := len(heard(1, Faults{Loss: 0.2})); n < 750 || n > 850 {
		t.Errorf("20%% loss: %d of 1000 arrived", n)
	}
	if n := len(heard(1, Faults{Duplicate: 0.2})); n < 1150 || n > 1250 {
		t.Errorf("20%% duplicates: %d arrived for 1000", n)
	}
	if got := heard(1, Faults{Reorder: 0.2, Jitter: time.Millisecond}); len(got) != 1000 || slices.IsSorted(got) {
		t.Errorf("reordering: %d datagrams, in order: %v", len(got), slices.IsSorted(got))
	}
	for _, f := range []Faults{{Loss: 1}, {NoMulticast: true}, {MaxSize: 1}} {
		if n := len(heard(1, f)); n != 0 {
			t.Errorf("%+v: %d arrived", f, n)
		}
	}
}

func TestSeedReplays(t *testing.T) {
	f := Faults{Loss: 0.1, Duplicate: 0.1, Reorder: 0.1, Jitter: time.Millisecond}
	if !slices.Equal(heard(7, f), heard(7, f)) {
		t.Error("one seed gave two runs")
	}
	if slices.Equal(heard(7, f), heard(8, f)) {
		t.Error("two seeds gave one run")
	}
}

func TestStreamKeepsOrderAndRate(t *testing.T) {
	lan := New(1)
	a, b := lan.AddHost(), lan.AddHost()
	b.In.Rate = 1_000_000
	s := a.Stream(b)
	start := lan.Now()
	var got []int
	var write func(i int)
	write = func(i int) {
		if i < 10 {
			s.Write(100_000, func() { write(i + 1) }, func() { got = append(got, i) })
		}
	}
	write(0)
	if !lan.RunUntil(time.Minute, func() bool { return len(got) == 10 }) || !slices.IsSorted(got) {
		t.Fatalf("arrived: %v", got)
	}
	if took := lan.Now().Sub(start); took < time.Second || took > 1100*time.Millisecond {
		t.Errorf("a megabyte at a megabyte a second took %v", took)
	}
}

func TestSlowGroupPortSparesUnicast(t *testing.T) {
	l := New(1)
	from, to := l.AddHost(), l.AddHost()
	to.GroupIn = Port{Rate: 100_000, Queue: time.Second}
	slow := netip.MustParseAddrPort("239.192.0.9:1504")
	to.Join(slow)
	arrived := 0
	to.Receive = func(netip.AddrPort, []byte) { arrived++ }
	from.Send(slow, make([]byte, 1000))
	from.Send(to.Addr, make([]byte, 1000))
	l.Run(5 * time.Millisecond)
	if arrived != 1 {
		t.Errorf("%d datagrams after 5 ms, want the unicast one alone", arrived)
	}
	l.Run(10 * time.Millisecond)
	if arrived != 2 {
		t.Errorf("%d datagrams after 15 ms, want both", arrived)
	}
}
