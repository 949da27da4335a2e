package lab

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A line carries datagrams from one host to another, or to a group that the other joined.
type line struct {
	t       *testing.T
	in, out *net.UDPConn
	to      netip.AddrPort
	count   byte
}

func newLine(t *testing.T, from, to *Host, address netip.Addr) *line {
	t.Helper()
	n := &line{t: t}
	network := "udp6"
	if address.Is4() {
		network = "udp4"
	}
	open := func(h *Host, a netip.Addr) (conn *net.UDPConn) {
		h.Do(func() {
			var err error
			if a.IsMulticast() {
				conn, err = net.ListenMulticastUDP(network, h.Interface(h.Device), &net.UDPAddr{IP: a.AsSlice()})
			} else {
				conn, err = net.ListenUDP(network, nil)
			}
			h.lan.check("listen", err)
		})
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	// Listening to a group also chooses the interface for sending.
	var otherGroup netip.Addr
	if address.IsMulticast() {
		otherGroup = address.Next()
	}
	n.in = open(to, address)
	n.out = open(from, otherGroup)
	n.to = netip.AddrPortFrom(address, n.in.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	return n
}

func (n *line) passes() bool {
	n.count++
	if _, err := n.out.WriteToUDPAddrPort([]byte{n.count}, n.to); err != nil {
		return false
	}
	if err := n.in.SetReadDeadline(time.Now().Add(50 * time.Millisecond)); err != nil {
		n.t.Fatal(err)
	}
	for b := make([]byte, 1); b[0] != n.count; {
		if _, err := n.in.Read(b); errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		} else if err != nil {
			n.t.Fatal(err)
		}
	}
	return true
}

func (n *line) works() {
	n.t.Helper()
	Eventually(n.t, "datagrams pass to "+n.to.String(), n.passes)
}

func (n *line) broken() {
	n.t.Helper()
	if n.passes() {
		n.t.Fatalf("a datagram passed to %s", n.to)
	}
}

var testGroups = []netip.Addr{netip.MustParseAddr("239.192.1.1"), netip.MustParseAddr("ff15::101")}

func TestOutagesBeginAndEnd(t *testing.T) {
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	lines := []*line{newLine(t, a, b, b.IPv4), newLine(t, a, b, b.IPv6)}
	for name, outage := range map[string][2]func(){
		"partition": {func() { lan.Partition(b) }, lan.Rejoin},
		"isolate":   {b.Isolate, b.Heal},
		"sever":     {func() { a.Sever(b) }, a.Heal},
		"down":      {b.Down, b.Up},
		"unplug":    {b.Unplug, b.Plug},
		"remove":    {b.Remove, b.Create},
	} {
		t.Log(name)
		outage[0]()
		for _, n := range lines {
			n.broken()
		}
		outage[1]()
		for _, n := range lines {
			n.works()
		}
	}
}

func TestHostsReachOnlyTheirOwnPartAndSegment(t *testing.T) {
	lan := New(t)
	a, b, c := lan.AddHost("a"), lan.AddHost("b"), lan.AddHost("c")
	d := lan.AddHostOn(lan.AddSegment(c), "d")
	lan.Partition(a, b)
	newLine(t, a, b, b.IPv4).works()
	newLine(t, d, c, c.On("eth1").IPv4).works()
	newLine(t, a, c, c.IPv4).broken()
	newLine(t, d, c, c.IPv4).broken()
}

func TestMulticastFaultsSpareUnicast(t *testing.T) {
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	for _, group := range testGroups {
		n, direct := newLine(t, a, b, group), newLine(t, a, b, b.IPv4)
		for _, fault := range [][2]func(){
			{a.DropSentMulticast, a.Heal},
			{func() { b.DropMulticastFrom(a) }, b.Heal},
			{b.FirewallMulticastIn, b.OpenFirewall},
			{a.FirewallMulticastOut, a.OpenFirewall},
		} {
			n.works()
			fault[0]()
			n.broken()
			direct.works()
			fault[1]()
		}
	}
}

func TestASnoopingBridgeForgetsGroupsWithoutAQuerier(t *testing.T) {
	for _, group := range testGroups {
		t.Run(group.String(), func(t *testing.T) {
			t.Parallel()
			lan := New(t)
			a, b := lan.AddHost("a"), lan.AddHost("b")
			lan.Snoop(Snooping{Membership: time.Second})
			n := newLine(t, a, b, group)
			n.works()
			lost := 0
			Eventually(t, "the group is forgotten", func() bool {
				lost++
				if n.passes() {
					lost = 0
				}
				return lost == 3
			})
			lan.Snoop(Snooping{Membership: time.Second, Querier: true})
			n.works()
		})
	}
}

func TestACaptureShowsBothDirections(t *testing.T) {
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	capture := a.Capture()
	for _, n := range []*line{newLine(t, a, b, b.IPv4), newLine(t, b, a, a.IPv6)} {
		n.works()
		Eventually(t, "the datagram is captured", func() bool {
			return slices.ContainsFunc(capture.Packets(), func(p Packet) bool {
				return p.To == n.to && p.Protocol == unix.IPPROTO_UDP && slices.Equal(p.Payload, []byte{n.count})
			})
		})
	}
}

func TestASlowPortLosesWhatExceedsItsQueue(t *testing.T) {
	lan := New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	n := newLine(t, a, b, b.IPv4)
	n.works()
	b.SlowPort(80_000)
	for range 1000 {
		_, err := n.out.WriteToUDPAddrPort(make([]byte, 1000), n.to)
		lan.check("send", err)
	}
	if sent, received := a.Sent(), b.Received(); sent < 1e6 || received > sent/2 {
		t.Errorf("%d octets sent and %d received", sent, received)
	}
}
