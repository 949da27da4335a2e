package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// MTU is that of every link, until [Host.SetMTU] changes it.
const MTU = 1500

const maxHosts = 254

// A LAN is a set of hosts whose eth0 are on one bridge. It has no router, and
// no snooping: the bridge floods multicast. LANs are independent of each
// other, so their tests may run in parallel.
type LAN struct {
	t       testing.TB
	fabric  *namespace // holds the bridges and their ends of the hosts' links
	bridges []netlink.Link
	hosts   []*Host
}

// New makes an empty LAN that lasts until the end of the test.
func New(t testing.TB) *LAN {
	t.Helper()
	if !Inside() {
		t.Fatal("lab: the test binary is in the machine's own network namespace; call lab.Main from TestMain")
	}
	l := &LAN{t: t}
	l.fabric = l.addNamespace()
	l.check("configure the bridge's namespace", l.fabric.do(func() error {
		for _, name := range []string{"iptables", "ip6tables", "arptables"} {
			// These exist only where the br_netfilter module is loaded.
			if err := setSysctl("net.bridge.bridge-nf-call-"+name, "0"); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return nil
	}))
	l.addBridge()
	return l
}

// AddHost adds a host with lo and eth0. The nth host has the addresses
// 198.18.0.n/24, 2001:db8::n/64 and fe80::n, ready for use on return.
func (l *LAN) AddHost(name string) *Host {
	l.t.Helper()
	if len(l.hosts) == maxHosts {
		l.t.Fatalf("lab: no address left for %s: a LAN holds %d hosts", name, maxHosts)
	}
	h := &Host{Name: name, lan: l, ns: l.addNamespace(), number: byte(len(l.hosts) + 1)}
	h.IPv4, h.IPv6 = h.addresses(0)
	l.hosts = append(l.hosts, h)
	l.plug(h, 0)
	return h
}

// AddSegment joins the hosts by a further bridge, and returns the name of the
// interface that each gets: eth1 the first time, with 198.18.1.0/24 and
// 2001:db8:1::/64. Faults, shaping and byte counts apply to eth0 only.
func (l *LAN) AddSegment(hosts ...*Host) string {
	l.t.Helper()
	segment := l.addBridge()
	for _, h := range hosts {
		l.plug(h, segment)
	}
	return interfaceName(segment)
}

// Sent is the sum of [Host.Sent] over all hosts.
func (l *LAN) Sent() uint64 {
	l.t.Helper()
	var total uint64
	for _, h := range l.hosts {
		total += h.Sent()
	}
	return total
}

func (l *LAN) check(doing string, err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatalf("lab: %s: %v", doing, err)
	}
}

func (l *LAN) addNamespace() *namespace {
	l.t.Helper()
	n, err := newNamespace()
	l.check("add a namespace", err)
	l.t.Cleanup(func() {
		if err := n.close(); err != nil {
			l.t.Errorf("lab: close a namespace: %v", err)
		}
	})
	return n
}

func (l *LAN) addBridge() (segment byte) {
	l.t.Helper()
	segment = byte(len(l.bridges))
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name = fmt.Sprint("br", segment)
	l.check("add a bridge (is the bridge module available?)", l.fabric.netlink.LinkAdd(bridge))
	l.raise(l.fabric, bridge.Name)
	l.bridges = append(l.bridges, bridge)
	return segment
}

// plug links h to a segment's bridge by a veth pair.
func (l *LAN) plug(h *Host, segment byte) {
	l.t.Helper()
	name, port := interfaceName(segment), h.portName(segment)
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.MasterIndex = port, MTU, l.bridges[segment].Attrs().Index
	attrs.NumTxQueues, attrs.NumRxQueues = 1, 1 // more queues could reorder
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerNamespace = name, netlink.NsFd(h.ns.handle)
	l.check("add a link for "+h.Name+" (is the veth module available?)", l.fabric.netlink.LinkAdd(veth))

	// veth merges what it receives only if its peer does not segment.
	l.check("set offloads on "+port, l.fabric.do(func() error { return setOffloads(port, false) }))
	l.check("set offloads in "+h.Name, h.ns.do(func() error { return setOffloads(name, true) }))
	l.raise(l.fabric, port)
	l.raise(h.ns, name)
	// The kernel acts on a new carrier later, and drops packets until then.
	Eventually(l.t, "the link of "+h.Name+" comes up", func() bool {
		return l.link(l.fabric, port).Attrs().OperState == netlink.OperUp &&
			l.link(h.ns, name).Attrs().OperState == netlink.OperUp
	})

	v4, v6 := h.addresses(segment)
	linkLocal := netip.AddrFrom16([16]byte{0xfe, 0x80, 15: h.number})
	for _, p := range []netip.Prefix{netip.PrefixFrom(v4, 24), netip.PrefixFrom(v6, 64), netip.PrefixFrom(linkLocal, 64)} {
		addr := &netlink.Addr{
			IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())},
			Flags: unix.IFA_F_NODAD,
		}
		l.check(fmt.Sprintf("give %s to %s", p, h.Name), h.ns.netlink.AddrAdd(l.link(h.ns, name), addr))
	}
	// Even without duplicate detection an IPv6 address becomes local later.
	Eventually(l.t, "the IPv6 addresses of "+h.Name+" are usable", func() bool {
		filter := &netlink.Route{Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, LinkIndex: l.link(h.ns, name).Attrs().Index}
		routes, err := h.ns.netlink.RouteListFiltered(netlink.FAMILY_V6, filter,
			netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE|netlink.RT_FILTER_OIF)
		return err == nil && len(routes) == 2
	})
}

// raise sets a link up without an automatic IPv6 address, which would be
// unusable for a second and would make the bridge send packets of its own.
func (l *LAN) raise(n *namespace, name string) {
	l.t.Helper()
	const addrGenModeNone = 1
	link := l.link(n, name)
	l.check("turn off automatic addresses on "+name, n.netlink.LinkSetIP6AddrGenMode(link, addrGenModeNone))
	l.check("set "+name+" up", n.netlink.LinkSetUp(link))
}

func (l *LAN) link(n *namespace, name string) netlink.Link {
	l.t.Helper()
	link, err := n.netlink.LinkByName(name)
	l.check("find "+name, err)
	return link
}

func interfaceName(segment byte) string { return fmt.Sprint("eth", segment) }

// setSysctl acts on the network namespace of the calling thread.
func setSysctl(name, value string) error {
	if !strings.HasPrefix(name, "net.") {
		return fmt.Errorf("%s belongs to the whole machine; only names below net. may be set", name)
	}
	f, err := os.OpenFile(sysctlPath(name), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(value)
	return errors.Join(err, f.Close())
}
