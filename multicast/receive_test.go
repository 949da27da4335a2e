package multicast

import (
	"bytes"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestTheBufferHoldsWhatInfoSays(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		c := b.config
		c.ReceiveBuffer = 140_000
		small := openStation(t, b.host, c.Interface.Name, c)
		small.join(a.group(1))
		info := small.Info()
		if info.ReceiveBufferWanted != c.ReceiveBuffer || info.ReceiveBuffer != c.ReceiveBuffer {
			t.Errorf("%+v", info)
		}
		burst := Burst{To: a.group(1), Data: noise(info.ReceiveBuffer), Size: 1400}
		must(t, a.Send([]Burst{burst}))
		small.expect(burst)
	})
}

func TestABatchBelongsToTheCaller(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		must(t, a.Send([]Burst{{To: b.address(), Data: []byte("onetwo"), Size: 3}}))
		one, two := b.hear("one"), b.hear("two")
		_ = append(one.Data, "xxx"...)
		a.say(b.address(), "something else")
		b.hear("something else")
		if string(one.Data) != "one" || string(two.Data) != "two" {
			t.Errorf("the first batch became %q and %q", one.Data, two.Data)
		}
	})
}

func TestABusyGroupStarvesNoOtherSocket(t *testing.T) {
	a, b := pair(t, "lo", Config{DisableOffload: true})
	b.join(a.group(1))
	flood := []Burst{{To: a.group(1), Data: noise(2 * enoughMessages), Size: 1}}
	must(t, a.Send(flood))
	a.say(b.address(), "repair")
	for range 4 {
		batch, err := b.Receive()
		must(t, err)
		if slices.ContainsFunc(batch, func(d Datagram) bool { return bytes.Equal(d.Data, []byte("repair")) }) {
			return
		}
		must(t, a.Send(flood))
	}
	t.Error("the endpoint's own socket was not read")
}

func TestAllocationsDoNotGrowWithTheBatch(t *testing.T) {
	for _, c := range []Config{{}, {DisableOffload: true}} {
		a, b := pair(t, "lo", c)
		b.join(a.group(1))
		bursts := []Burst{{To: a.group(1), Data: noise(100 * 500), Size: 500}}
		allocations := testing.AllocsPerRun(20, func() {
			must(t, a.Send(bursts))
			for n := 0; n < 100; {
				batch, err := b.Receive()
				must(t, err)
				n += len(batch)
			}
		})
		if allocations > 16 {
			t.Errorf("DisableOffload %t: %v allocations for 100 datagrams", c.DisableOffload, allocations)
		}
	}
}

func TestDatagramsFromTheWireAreMerged(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		a, b := pair(t, "eth0", c)
		b.join(a.group(1))
		lab.Eventually(t, "the kernel hands over a burst", func() bool {
			must(t, a.Send([]Burst{{To: a.group(1), Data: noise(20 * 1400), Size: 1400}}))
			n, _, _ := unix.Recvfrom(b.sockets[0].fd, make([]byte, slotSize), 0)
			return n > 1400
		})
	})
}
