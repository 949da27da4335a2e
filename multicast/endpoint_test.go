package multicast

import (
	"errors"
	"net"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func loopback(t *testing.T) *net.Interface {
	t.Helper()
	lo, err := net.InterfaceByName("lo")
	must(t, err)
	return lo
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	lo := loopback(t)
	for want, c := range map[string]Config{
		"no interface":      {},
		"TTL 256":           {Interface: lo, TTL: 256},
		"receive buffer":    {Interface: lo, ReceiveBuffer: -1},
		"no IPv6 multicast": {Interface: lo, IPv6: true},
		"open on gone":      {Interface: &net.Interface{Index: 999, Name: "gone"}},
	} {
		if _, err := Open(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMulticastStaysOnTheLinkByDefault(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		h := lab.New(t).AddHost("a")
		level := unix.IPPROTO_IP
		code := unix.IP_MULTICAST_TTL
		if c.IPv6 {
			level = unix.IPPROTO_IPV6
			code = unix.IPV6_MULTICAST_HOPS
		}
		for ttl, want := range map[int]int{0: 1, 7: 7} {
			c.TTL = ttl
			if got, err := unix.GetsockoptInt(openStation(t, h, "eth0", c).own.fd, level, code); err != nil || got != want {
				t.Errorf("TTL %d gave %d, %v", ttl, got, err)
			}
		}
	})
}

func TestCloseEndsEveryCallAndKeepsNothing(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	descriptors := func() int {
		list, err := os.ReadDir("/proc/self/fd")
		must(t, err)
		return len(list)
	}
	lo := loopback(t)
	before := descriptors()
	e, err := Open(Config{Interface: lo})
	must(t, err)
	s := &station{Endpoint: e}
	for i := range 50 {
		must(t, e.Join(s.group(i)))
	}
	var started, ended sync.WaitGroup
	for _, call := range []func() error{
		func() error { _, err := e.Receive(); return err },
		func() error { return e.Send([]Burst{{To: s.group(1), Data: noise(300), Size: 100}}) },
		func() error { return errors.Join(e.Join(s.group(99)), e.Leave(s.group(99))) },
	} {
		started.Add(1)
		ended.Go(func() {
			err := call()
			started.Done()
			for err == nil {
				err = call()
			}
			if !errors.Is(err, net.ErrClosed) {
				t.Errorf("got %v, want net.ErrClosed", err)
			}
		})
	}
	started.Wait()
	must(t, e.Close())
	ended.Wait()
	must(t, e.Close())
	if after := descriptors(); after > before {
		t.Errorf("%d descriptors are open, before %d", after, before)
	}
}

func TestCloseWakesAnIdleReceive(t *testing.T) {
	e, err := Open(Config{Interface: loopback(t)})
	must(t, err)
	result := make(chan error)
	go func() { _, err := e.Receive(); result <- err }()
	lab.Eventually(t, "Receive sleeps", func() bool {
		stacks := make([]byte, 1<<16)
		return strings.Contains(string(stacks[:runtime.Stack(stacks, true)]), "[IO wait]")
	})
	must(t, e.Close())
	if err := <-result; !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestLoopbackNeedsNoCapability(t *testing.T) {
	// Capabilities belong to a thread, and this one ends with the test.
	runtime.LockOSThread()
	var none [2]unix.CapUserData
	must(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))
	text, err := os.ReadFile("/proc/sys/net/core/rmem_max")
	must(t, err)
	limit, err := strconv.Atoi(strings.TrimSpace(string(text)))
	must(t, err)

	e, err := Open(Config{Interface: loopback(t)})
	must(t, err)
	defer e.Close()
	s := &station{Endpoint: e, t: t}
	must(t, e.Join(s.group(1)))
	burst := Burst{To: s.group(1), Data: noise(5000), Size: 1400}
	must(t, e.Send([]Burst{burst}))
	s.expect(burst)
	if info := e.Info(); info.ReceiveBufferWanted != DefaultReceiveBuffer || info.ReceiveBuffer != min(limit, DefaultReceiveBuffer) {
		t.Errorf("with rmem_max at %d: %+v", limit, info)
	}
}
