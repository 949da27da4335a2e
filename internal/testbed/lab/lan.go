package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
)

// MTU is that of every link, until [Link.SetMTU] changes it.
const MTU = 1500

const maxHosts = 254

// A LAN is a set of hosts whose eth0 are on one bridge. It has no router until
// [LAN.AddRouter], and floods multicast until [LAN.Snoop]. LANs are independent of each
// other, so their tests may run in parallel.
type LAN struct {
	t       testing.TB
	fabric  *namespace // holds the bridges and their ends of the hosts' links
	bridges []netlink.Link
	hosts   []*Host
	routers map[byte]*Link // by segment
	parts   int
}

// New makes an empty LAN that lasts until the end of the test.
func New(t testing.TB) *LAN {
	t.Helper()
	if !Inside() {
		t.Fatal("lab: the test binary is in the machine's own network namespace; call lab.Main from TestMain")
	}
	l := &LAN{t: t, routers: map[byte]*Link{}}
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
	l.AddSegment()
	return l
}

// AddHost adds a host with lo and eth0. The nth host has the addresses
// 198.18.0.n/24, 2001:db8::n/64 and fe80::n, ready for use on return.
func (l *LAN) AddHost(name string) *Host {
	l.t.Helper()
	return l.AddHostOn(interfaceName(0), name)
}

// AddHostOn adds a host whose only link is on the segment that [LAN.AddSegment] named.
func (l *LAN) AddHostOn(segment, name string) *Host {
	l.t.Helper()
	if len(l.hosts) == maxHosts {
		l.t.Fatalf("lab: no address left for %s: a LAN holds %d hosts", name, maxHosts)
	}
	h := &Host{Name: name, lan: l, ns: l.addNamespace(), number: byte(len(l.hosts) + 1)}
	l.hosts = append(l.hosts, h)
	h.Link = h.Attach(segment)
	h.IPv4, h.IPv6 = h.Link.IPv4, h.Link.IPv6
	return h
}

// AddSegment joins the hosts by a further bridge, and returns the name of the
// interface that each gets: eth1 the first time, with 198.18.1.0/24 and
// 2001:db8:1::/64. Only a [Router] routes between segments.
func (l *LAN) AddSegment(hosts ...*Host) string {
	l.t.Helper()
	name := interfaceName(byte(len(l.bridges)))
	l.bridges = append(l.bridges, l.addBridge(fmt.Sprint("br", len(l.bridges))))
	for _, h := range hosts {
		h.Attach(name)
	}
	return name
}

// Partition cuts the hosts' first links off from the rest, until [LAN.Rejoin].
// They still reach each other, and every link stays running. Each call makes
// a further part.
func (l *LAN) Partition(hosts ...*Host) {
	l.t.Helper()
	l.parts++
	bridge := l.addBridge(fmt.Sprint("part", l.parts))
	for _, h := range hosts {
		h.move(bridge)
	}
}

// Rejoin ends every partition.
func (l *LAN) Rejoin() {
	l.t.Helper()
	for _, h := range l.hosts {
		h.move(l.bridges[h.segment])
	}
}

// Sent is the sum of [Link.Sent] over all links that exist.
func (l *LAN) Sent() uint64 {
	l.t.Helper()
	var total uint64
	for _, h := range l.hosts {
		for _, k := range h.links {
			if k.exists {
				total += k.Sent()
			}
		}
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

func (l *LAN) addBridge(name string) netlink.Link {
	l.t.Helper()
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name = name
	l.check("add a bridge (is the bridge module available?)", l.fabric.netlink.LinkAdd(bridge))
	l.raise(l.fabric, name)
	return bridge
}

// raise sets a link up without an automatic IPv6 address, which would be
// unusable for a second and would make the bridge send packets of its own.
func (l *LAN) raise(n *namespace, name string) {
	l.t.Helper()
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
