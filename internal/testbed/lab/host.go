package lab

import (
	"context"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// A Host is a network namespace on a [LAN]. It shares the machine's files.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr // on its first link
	*Link                 // its first: eth0, unless [LAN.AddHostOn] made it

	lan      *LAN
	ns       *namespace
	number   byte
	links    []*Link
	firewall *ruleset

	idlePairs int
}

// On returns the host's link with the given name, such as "eth1".
func (h *Host) On(name string) *Link {
	h.lan.t.Helper()
	for _, k := range h.links {
		if k.Device == name {
			return k
		}
	}
	h.lan.t.Fatalf("lab: %s has no %s", h.Name, name)
	return nil
}

// Namespace is a descriptor of the host's network namespace, open until the test ends.
func (h *Host) Namespace() int { return int(h.ns.handle) }

// Netlink is a routing socket inside the host, for changes that the lab has no method for.
func (h *Host) Netlink() *netlink.Handle { return h.ns.netlink }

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

// SetSysctl changes one of the host's own settings: a name below "net.".
func (h *Host) SetSysctl(name, value string) {
	h.lan.t.Helper()
	h.lan.check("set "+name+" in "+h.Name, h.ns.do(func() error { return setSysctl(name, value) }))
}
