//go:build long

package transfer

import (
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/services/transfer"
)

func TestTheOthersFinishBeforeASlowPortThatIsLeftBehind(t *testing.T) {
	const size = 24 * megabyte
	f := newFleet(t, "listen", 3)
	slow, others := f.receivers[0], f.receivers[1:]
	slow.host.SlowPort(16_000_000)
	f.start(f.receivers...)
	s := f.send("--leave-behind", f.write("image", 1, size))
	f.expectWhole(others...)
	if slow.Exited() || slow.partSize() > size*3/4 {
		t.Error("the others were held to the slow receiver's pace")
	}
	s.succeed()
	s.AwaitLog(`"peer":"r0","detail":"sets the pace"`)
	s.AwaitLog(`"peer":"r0","detail":"is left behind`)
}

func TestASlowPortAndThenAnUnpluggedReceiverAreNamed(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "listen", 3)
	slow, unplugged := f.receivers[0], f.receivers[1]
	slow.host.SlowPort(16_000_000)
	f.start(f.receivers...)
	s := f.send(f.write("image", 1, 10*megabyte))
	s.AwaitLog(`"slowest":"r0"`)
	unplugged.host.Unplug()
	s.AwaitLog(`"peer":"r1","detail":"has stopped answering`)
	if strings.Contains(s.Log(), "dropped out") {
		t.Error("it was named only when its gateway gave it up")
	}
	unplugged.host.Plug()
	s.succeed()
}

func TestAReceiverThatHearsNoMulticastSaysWhatToOpen(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "listen", 2)
	deaf := f.receivers[0]
	deaf.host.FirewallMulticastIn()
	f.start(f.receivers...)
	result, _ := f.send(f.write("image", 1, 16*megabyte)).succeed()
	deaf.AwaitLog("open UDP port 1504")
	if result.Receivers[0].Path != transfer.Unicast || result.Receivers[1].Path != transfer.Multicast || result.Wire.Unicast < result.Sent {
		t.Errorf("got %+v", result)
	}
}
