package lab

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A Link is one interface of a host, with its cable and its port on a bridge.
type Link struct {
	// Device is the interface's name in the host.
	Device string
	// IPv4 and IPv6 are the addresses that it gets when it is made. They come
	// from the ranges kept for benchmarks and for documentation.
	IPv4, IPv6 netip.Addr

	host    *Host
	segment byte
	port    string // the bridge's end
	bridge  netlink.Link
	exists  bool
	// automatic says that the kernel makes the addresses, and not the lab.
	automatic bool
	faults    *ruleset
}

// Attach gives the host a link on the segment that [LAN.AddSegment] named.
func (h *Host) Attach(segment string) *Link {
	l := h.lan
	l.t.Helper()
	for i, bridge := range l.bridges {
		if n := byte(i); interfaceName(n) == segment {
			k := &Link{
				Device: segment, host: h, segment: n, bridge: bridge,
				port: fmt.Sprintf("br%dport%d", n, h.number),
				IPv4: netip.AddrFrom4([4]byte{198, 18, n, h.number}),
				IPv6: netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0, n, 15: h.number}),
			}
			h.links = append(h.links, k)
			k.Create()
			return k
		}
	}
	l.t.Fatalf("lab: there is no segment %s", segment)
	return nil
}

// Remove deletes the interface, as unplugging a card does.
func (k *Link) Remove() {
	k.host.lan.t.Helper()
	k.check("remove", k.host.ns.netlink.LinkDel(k.near()))
	k.exists = false
}

// Create makes the interface anew after Remove: the same name and addresses,
// but another index, and no memberships, counts or shaping.
func (k *Link) Create() {
	h := k.host
	l := h.lan
	l.t.Helper()
	attrs := netlink.NewLinkAttrs()
	attrs.Name = k.port
	attrs.MTU = MTU
	attrs.MasterIndex = k.bridge.Attrs().Index
	attrs.NumTxQueues, attrs.NumRxQueues = 1, 1 // more queues could reorder
	veth := netlink.NewVeth(attrs)
	veth.PeerName = k.Device
	veth.PeerNamespace = netlink.NsFd(h.ns.handle)
	// A fixed hardware address keeps the neighbours' caches right.
	veth.PeerHardwareAddr = net.HardwareAddr{2, 0, 0, 0, k.segment, h.number}
	k.check("use the veth module to add", l.fabric.netlink.LinkAdd(veth))
	k.exists = true

	// veth merges what it receives only if its peer does not segment.
	k.check("set offloads on the port of", l.fabric.do(func() error { return setOffloads(k.port, false) }))
	k.check("set offloads on", h.ns.do(func() error { return setOffloads(k.Device, true) }))
	l.raise(l.fabric, k.port)
	k.Up()
}

// Down sets the interface down in the host, which loses its routes and IPv6 addresses.
func (k *Link) Down() {
	k.host.lan.t.Helper()
	k.check("set down", k.host.ns.netlink.LinkSetDown(k.near()))
}

// Up sets the interface up and gives it its addresses, ready for use on return.
func (k *Link) Up() {
	k.host.lan.t.Helper()
	if k.automatic {
		handle := k.host.ns.netlink
		k.check("turn on automatic addresses on", handle.LinkSetIP6AddrGenMode(k.near(), addrGenModeEUI64))
		k.check("set up", handle.LinkSetUp(k.near()))
		k.awaitRunning()
		return
	}
	k.host.lan.raise(k.host.ns, k.Device)
	k.awaitRunning()
	k.AddAddress(netip.PrefixFrom(k.IPv4, 24))
	k.AddAddress(netip.PrefixFrom(k.IPv6, 64))
	k.AddAddress(netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfe, 0x80, 15: k.host.number}), 64))
	k.addDefaultRoutes()
}

// Unplug pulls the cable: the interface stays up, but is not running.
func (k *Link) Unplug() {
	k.host.lan.t.Helper()
	k.check("unplug", k.host.lan.fabric.netlink.LinkSetDown(k.far()))
}

// Plug puts the cable back.
func (k *Link) Plug() {
	k.host.lan.t.Helper()
	k.host.lan.raise(k.host.lan.fabric, k.port)
	k.awaitRunning()
}

// The kernel notices a plugged cable later, and drops packets until then.
func (k *Link) awaitRunning() {
	k.host.lan.t.Helper()
	Eventually(k.host.lan.t, "the link of "+k.host.Name+" comes up", func() bool {
		return k.far().Attrs().OperState == netlink.OperUp && k.near().Attrs().OperState == netlink.OperUp
	})
}

// AddAddress gives the interface an address, ready for use on return.
func (k *Link) AddAddress(p netip.Prefix) {
	k.host.lan.t.Helper()
	handle := k.host.ns.netlink
	k.check(fmt.Sprint("give ", p, " to"), handle.AddrReplace(k.near(), netlinkAddress(p)))
	if p.Addr().Is4() {
		return
	}
	// Even without duplicate detection an IPv6 address becomes local later.
	Eventually(k.host.lan.t, fmt.Sprint(p, " is usable"), func() bool {
		filter := &netlink.Route{Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, LinkIndex: k.near().Attrs().Index}
		routes, err := handle.RouteListFiltered(netlink.FAMILY_V6, filter,
			netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE|netlink.RT_FILTER_OIF)
		return err == nil && slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Dst.IP.Equal(p.Addr().AsSlice()) })
	})
}

// RemoveAddress takes an address away. Those that the lab gives have 24 and 64 bits.
func (k *Link) RemoveAddress(p netip.Prefix) {
	k.host.lan.t.Helper()
	k.check(fmt.Sprint("take ", p, " from"), k.host.ns.netlink.AddrDel(k.near(), netlinkAddress(p)))
}

// ForgetNeighbours empties the link's cache of hardware addresses. That stands in for the
// announcement of a host that takes an address over.
func (k *Link) ForgetNeighbours() {
	k.host.lan.t.Helper()
	handle := k.host.ns.netlink
	neighbours, err := handle.NeighList(k.near().Attrs().Index, netlink.FAMILY_ALL)
	k.check("list the neighbours on", err)
	for _, n := range neighbours {
		_ = handle.NeighDel(&n) // it may have just expired
	}
}

func netlinkAddress(p netip.Prefix) *netlink.Addr {
	return &netlink.Addr{
		IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())},
		Flags: unix.IFA_F_NODAD,
	}
}

// Sent is how many octets have left by the link, with their Ethernet, IP and
// transport headers. A multicast datagram counts once.
func (k *Link) Sent() uint64 {
	k.host.lan.t.Helper()
	return k.near().Attrs().Statistics.TxBytes
}

// Received is how many octets the bridge has passed to the link, wanted or not.
func (k *Link) Received() uint64 {
	k.host.lan.t.Helper()
	return k.far().Attrs().Statistics.TxBytes
}

// SetMTU changes the MTU at the host's end only.
func (k *Link) SetMTU(mtu int) {
	k.host.lan.t.Helper()
	k.check("set the MTU of", k.host.ns.netlink.LinkSetMTU(k.near(), mtu))
}

func (k *Link) move(bridge netlink.Link) {
	k.host.lan.t.Helper()
	if k.bridge != bridge && k.exists {
		k.check("move", k.host.lan.fabric.netlink.LinkSetMaster(k.far(), bridge))
	}
	k.bridge = bridge
}

func (k *Link) near() netlink.Link {
	k.host.lan.t.Helper()
	return k.host.lan.link(k.host.ns, k.Device)
}

func (k *Link) far() netlink.Link {
	k.host.lan.t.Helper()
	return k.host.lan.link(k.host.lan.fabric, k.port)
}

func (k *Link) check(doing string, err error) {
	k.host.lan.t.Helper()
	k.host.lan.check(fmt.Sprintf("%s %s of %s", doing, k.Device, k.host.Name), err)
}
