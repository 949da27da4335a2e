package netcfg

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func startWatch(t *testing.T, subscribe func() (subscription, error), changed func()) {
	if !lab.Inside() {
		t.Fatal("not in the lab")
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { watch(ctx, subscribe, changed) })
	t.Cleanup(func() { cancel(); running.Wait() })
}

func TestWatchFollowsEachKindOfChange(t *testing.T) {
	var seen atomic.Value
	view := func() string {
		s, _ := describeLinks()
		routes, _ := netlink.RouteList(nil, netlink.FAMILY_V4)
		for _, r := range routes {
			s += r.String()
		}
		return s
	}
	startWatch(t, subscribe, func() { seen.Store(view()) })
	link := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "w0", TxQLen: -1}, PeerName: "w1", PeerTxQLen: -1}
	addr, _ := netlink.ParseAddr("198.18.7.1/24")
	for _, step := range []struct {
		what string
		do   func() error
	}{
		{"the start", func() error { return nil }},
		{"a new link", func() error { return netlink.LinkAdd(link) }},
		{"its MTU", func() error { return netlink.LinkSetMTU(link, 1400) }},
		{"an address", func() error { return netlink.AddrAdd(link, addr) }},
		{"its state", func() error { return netlink.LinkSetUp(link) }},
		{"a route", func() error {
			return netlink.RouteAdd(&netlink.Route{LinkIndex: link.Index, Dst: netlink.NewIPNet(net.IPv4(198, 18, 8, 1))})
		}},
		{"its removal", func() error { return netlink.LinkDel(link) }},
	} {
		if err := step.do(); err != nil {
			t.Fatal(err)
		}
		lab.Eventually(t, "the watch tells of "+step.what, func() bool { return seen.Load() == view() })
	}
}

// An overrun is a subscription whose buffer has overflowed.
type overrun struct{}

func (overrun) next() (bool, error) { return false, unix.ENOBUFS }
func (overrun) Close()              {}

func TestWatchOutlivesErrors(t *testing.T) {
	var tries, calls atomic.Int32
	var mtu atomic.Int64
	startWatch(t, func() (subscription, error) {
		switch tries.Add(1) {
		case 1, 2:
			return overrun{}, nil
		case 3:
			return nil, unix.EMFILE
		}
		return subscribe()
	}, func() {
		if lo, err := ByName("lo"); err == nil {
			mtu.Store(int64(lo.MTU))
		}
		calls.Add(1)
	})
	lab.Eventually(t, "a call after each try", func() bool { return calls.Load() >= 4 })
	want := mtu.Load() - 1
	if err := netlink.LinkSetMTU(device(1), int(want)); err != nil {
		t.Fatal(err)
	}
	lab.Eventually(t, "the fourth subscription works", func() bool { return mtu.Load() == want })
}
