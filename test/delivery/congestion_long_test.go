//go:build long

package delivery

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// compete runs one TCP stream as fast as it goes, until stop or the end of the test.
func compete(t *testing.T, from, to *lab.Host) (received *atomic.Int64, stop func()) {
	t.Helper()
	address := netip.AddrPortFrom(to.IPv4, 5001)
	var ln net.Listener
	to.Do(func() {
		var err error
		ln, err = net.Listen("tcp", address.String())
		rig.Must(t, err)
	})
	defer ln.Close()
	out, err := from.Dial(t.Context(), "tcp", address)
	rig.Must(t, err)
	in, err := ln.Accept()
	rig.Must(t, err)

	received = new(atomic.Int64)
	var ends sync.WaitGroup
	ends.Go(func() {
		for b, err := make([]byte, 64*rig.KiB), error(nil); err == nil; {
			_, err = out.Write(b)
		}
	})
	ends.Go(func() {
		for b := make([]byte, 64*rig.KiB); ; {
			n, err := in.Read(b)
			if received.Add(int64(n)); err != nil {
				return
			}
		}
	})
	stop = func() {
		in.Close()
		out.Close()
		ends.Wait()
	}
	t.Cleanup(stop)
	return received, stop
}

// The shares are of what the port carried, so a slow machine changes nothing.
func TestASlowPortIsSharedWithTCP(t *testing.T) {
	t.Parallel()
	const (
		rate       = 20e6
		leastShare = 0.1
		backlog    = 2000 // messages: the sender always has more, yet the test can end soon
	)
	site := rig.NewSite(t, nil)
	addHost := func(name string) *lab.Host {
		h := site.LAN.AddHost(name)
		// Every kernel has this one, and it yields to loss more readily than the others.
		h.SetSysctl("net.ipv4.tcp_congestion_control", "reno")
		return h
	}
	uplink := fmt.Sprint("map://", site.Join(addHost("sender"), rig.Config{}).IPv4)
	site.Join(addHost("fast"), rig.Config{Uplink: uplink})
	slow := site.Join(addHost("slow"), rig.Config{Uplink: uplink})
	s := site.Stream(top, rig.Bulk)
	s.WarmUp(site.Except(top)...)
	s.Drain()
	slow.SlowPort(rate)
	flow := func() int64 { return s.Receivers[leaf].Count(t) * int64(rig.Bulk.Size) }
	carry := func(octets uint64) float64 {
		start := slow.Received()
		s.Await("the port has carried its load", func() bool {
			s.Send(backlog - (s.Sent() - s.Receivers[leaf].Count(t)))
			return slow.Received()-start >= octets
		})
		return float64(slow.Received() - start)
	}

	before := flow()
	carried := carry(3 * rig.MiB)
	alone := float64(flow()-before) / carried
	t.Logf("alone, %.0f%% of what the port carried was new data, by %s", 100*alone, slow.Path(rig.Channel))
	if alone < 0.4 {
		t.Error("the flow has collapsed into repairs")
	}

	tcp, stop := compete(t, addHost("other"), slow.Host)
	carry(2 * rig.MiB)
	before, tcpBefore := flow(), tcp.Load()
	carried = carry(8 * rig.MiB)
	ours, theirs := float64(flow()-before)/carried, float64(tcp.Load()-tcpBefore)/carried
	t.Logf("the flow had %.0f%% of the port, by %s, and TCP %.0f%%", 100*ours, slow.Path(rig.Channel), 100*theirs)
	if min(ours, theirs) < leastShare {
		t.Errorf("want at least %.0f%% each", 100*leastShare)
	}
	stop()
	s.Finish()
}
