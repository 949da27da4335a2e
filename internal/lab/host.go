package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
)

// A Host is a network namespace on a [LAN]. It shares the machine's files.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr // on eth0

	lan    *LAN
	ns     *namespace
	number byte

	nftables *nftables.Conn
	chain    *nftables.Chain
}

// addresses come from the ranges kept for benchmarks and for documentation.
func (h *Host) addresses(segment byte) (v4, v6 netip.Addr) {
	return netip.AddrFrom4([4]byte{198, 18, segment, h.number}),
		netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0, segment, 15: h.number})
}

// portName names the bridge's end of one of the host's links.
func (h *Host) portName(segment byte) string { return fmt.Sprintf("br%dport%d", segment, h.number) }

// Do calls f inside the host. Sockets that f opens stay in the host wherever
// they are used later, but goroutines that f starts are outside it.
func (h *Host) Do(f func()) {
	h.lan.t.Helper()
	h.lan.check("run in "+h.Name, h.ns.do(func() error { f(); return nil }))
}

// Dial connects from inside the host. Any goroutine may call it.
func (h *Host) Dial(ctx context.Context, network string, to netip.AddrPort) (net.Conn, error) {
	var conn net.Conn
	err := h.ns.do(func() (err error) {
		// With one numeric address the dialer stays on the calling goroutine.
		conn, err = new(net.Dialer).DialContext(ctx, network, to.String())
		return err
	})
	return conn, err
}

// Interface returns one of the host's interfaces as it is now.
func (h *Host) Interface(name string) *net.Interface {
	h.lan.t.Helper()
	a := h.lan.link(h.ns, name).Attrs()
	return &net.Interface{Index: a.Index, MTU: a.MTU, Name: a.Name, HardwareAddr: a.HardwareAddr, Flags: a.Flags}
}

// Sent is how many octets have left by eth0, with their Ethernet, IP and
// transport headers. A multicast datagram counts once.
func (h *Host) Sent() uint64 {
	h.lan.t.Helper()
	return h.eth0().Attrs().Statistics.TxBytes
}

// SetMTU changes the MTU of eth0, at the host's end only.
func (h *Host) SetMTU(mtu int) {
	h.lan.t.Helper()
	h.lan.check("set the MTU of "+h.Name, h.ns.netlink.LinkSetMTU(h.eth0(), mtu))
}

// SetSysctl changes one of the host's own settings: a name below "net.".
func (h *Host) SetSysctl(name, value string) {
	h.lan.t.Helper()
	h.lan.check("set "+name+" in "+h.Name, h.ns.do(func() error { return setSysctl(name, value) }))
}

// Shape limits what the host sends by eth0, with a token bucket that allows
// bursts of 32 KiB and queues for up to 50 ms.
func (h *Host) Shape(bitsPerSecond uint64) {
	h.lan.t.Helper()
	const burst, queuesPerSecond = 32 << 10, 20
	rate := bitsPerSecond / 8
	h.lan.check("shape "+h.Name, h.ns.netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: h.eth0().Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       rate,
		Buffer:     netlink.Xmittime(rate, burst),
		Limit:      uint32(rate/queuesPerSecond + burst),
	}))
}

func (h *Host) eth0() netlink.Link {
	h.lan.t.Helper()
	return h.lan.link(h.ns, interfaceName(0))
}
