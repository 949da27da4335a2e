package transfer

import (
	"syscall"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestAFileReachesEightReceiversForThePriceOfOne(t *testing.T) {
	for _, scheme := range []string{"t123", "map"} {
		t.Run(scheme, func(t *testing.T) { reachEight(t, scheme, 96*megabyte) })
	}
}

func TestARestartAtTwoThirdsCostsLittle(t *testing.T) {
	t.Parallel()
	// The cap keeps the kill near its mark, and the pause allows for a busy machine.
	restartAtTwoThirds(t, 2, 96*megabyte, "--rate", "48MB", "--pause", "30s")
}

func reachEight(t *testing.T, scheme string, size int64) {
	f := newFleet(t, scheme, 8)
	f.start(f.receivers...)
	s := f.send(f.write("image", 1, size))
	if _, cost := s.succeed(); cost > 1.15 {
		t.Errorf("each octet cost %.3f on the wire, want at most 1.15", cost)
	}
	if s.read < size/2 || s.read > size*11/10 {
		t.Errorf("the sender read %d octets, want the file once", s.read)
	}
	var most int64
	for p, peak := range s.peaks {
		if most = max(most, peak); peak >= 100*rig.MiB {
			t.Errorf("%s took %d MiB, want under 100", p, peak/rig.MiB)
		}
	}
	if want := 1 + len(f.receivers) + len(f.site.Gateways); len(s.peaks) != want {
		t.Errorf("measured %d processes of %d", len(s.peaks), want)
	}
	t.Logf("peak memory: %d MiB at the sender, %d MiB at the largest process", s.peaks[s.Process]/rig.MiB, most/rig.MiB)
}

func restartAtTwoThirds(t *testing.T, receivers int, size int64, flags ...string) {
	f := newFleet(t, "t123", receivers)
	f.start(f.receivers...)
	s, victim := f.send(append(flags, f.write("image", 1, size))...), f.receivers[1]
	s.awaitPart(victim, size*2/3)
	victim.Signal(syscall.SIGKILL)
	if victim.Wait() == nil {
		t.Fatal("the receiver finished before it was killed")
	}
	f.start(victim)
	if _, cost := s.succeed(); cost >= 1.4 {
		t.Errorf("each octet cost %.3f on the wire, want under 1.4", cost)
	}
}
