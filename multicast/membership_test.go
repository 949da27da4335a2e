package multicast

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestHundredsOfGroupsOnDefaultSysctls(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		a, b := pair(t, "eth0", c)
		// IPv6 is limited only by optmem_max, which lasts for about 2,300.
		groups := map[bool]int{false: 500, true: 2500}[c.IPv6]
		for i := range groups {
			b.join(b.group(i))
		}
		info := b.Info()
		if info.Groups != groups || info.GroupSockets < 2 || info.GroupSockets > groups/20 {
			t.Errorf("%+v", info)
		}
		for i := range groups {
			a.say(a.group(i), fmt.Sprint(i))
			b.hear(fmt.Sprint(i))
		}

		must(t, b.Leave(b.group(0)))
		b.join(b.group(groups))
		if got := b.Info().GroupSockets; got != info.GroupSockets {
			t.Errorf("a freed place was not used again: %d sockets, before %d", got, info.GroupSockets)
		}
		for i := range groups {
			must(t, b.Leave(b.group(i+1)))
		}
		if info := b.Info(); info.Groups != 0 || info.GroupSockets != 0 {
			t.Errorf("after leaving all: %+v", info)
		}
	})
}

func TestJoinsAreCountedAndShared(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		g, marker := a.group(1), a.group(2)
		neighbour := openStation(t, b.host, b.config.Interface.Name, b.config)
		for _, s := range []*station{a, b, b, neighbour} {
			s.join(g)
		}
		b.join(marker)
		must(t, b.Leave(g))
		a.say(g, "one")
		for _, s := range []*station{a, b, neighbour} {
			s.hear("one")
		}

		must(t, b.Leave(g))
		a.say(g, "two")
		neighbour.hear("two")
		a.say(marker, "marker")
		b.hear("marker")
		if n := b.Info().Strays; n != 0 {
			t.Errorf("the kernel passed %d datagrams of a neighbour's group", n)
		}
		if err := b.Leave(g); err == nil || !strings.Contains(err.Error(), "not joined") {
			t.Errorf("a leave too many: %v", err)
		}
	})
}

func TestOnlyJoinedGroupsAreHeardOnTheirPort(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		g := a.group(1)
		b.join(g)
		a.say(netip.AddrPortFrom(g.Addr(), g.Port()+1), "another port")
		a.say(netip.AddrPortFrom(b.address().Addr(), g.Port()), "unicast")
		lab.Eventually(t, "the unicast datagram is counted", func() bool {
			a.say(g, "marker")
			b.hear("marker")
			return b.Info().Strays == 1
		})
	})
}

func TestAGroupIsHeardOnlyOnItsInterface(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		lan := lab.New(t)
		a, b := lan.AddHost("a"), lan.AddHost("b")
		names := []string{"eth0", lan.AddSegment(a, b)}
		var senders, receivers []*station
		for _, name := range names {
			r := openStation(t, b, name, c)
			r.join(r.group(1))
			senders, receivers = append(senders, openStation(t, a, name, c)), append(receivers, r)
		}
		for range 2 {
			for i, name := range names {
				senders[i].say(senders[i].group(1), name)
				receivers[i].hear(name)
			}
		}
	})
}

func TestNothingLeavesAHostFromLoopback(t *testing.T) {
	lan := lab.New(t)
	h, other := lan.AddHost("a"), lan.AddHost("b")
	h.SetSysctl("net.ipv6.conf.eth0.disable_ipv6", "1") // its chatter would be counted
	before := h.Sent()
	s := openStation(t, h, "lo", Config{})
	g := s.group(1)
	s.join(g)
	s.say(g, "inside")
	s.hear("inside")
	if err := s.Send([]Burst{{To: netip.AddrPortFrom(other.IPv4, 4000), Data: noise(1)}}); err == nil {
		t.Error("sent to another host")
	}
	// IGMP reports come later, from the interface that holds the membership.
	h.Do(func() {
		table, err := os.ReadFile("/proc/thread-self/net/igmp")
		must(t, err)
		lo, eth0, _ := strings.Cut(string(table), "eth0")
		if strings.Count(lo, "\t\t\t\t") != 2 || strings.Count(eth0, "\t\t\t\t") != 1 {
			t.Errorf("want the group on lo alone, besides 224.0.0.1:\n%s", table)
		}
	})
	if sent := h.Sent() - before; sent != 0 {
		t.Errorf("%d octets left by eth0", sent)
	}
}

func TestJoinNamesWhatIsWrong(t *testing.T) {
	s := openStation(t, lab.New(t).AddHost("a"), "eth0", Config{SourcePort: 5000})
	s.host.SetSysctl("net.ipv4.igmp_max_memberships", "0")
	for group, want := range map[string]string{
		"198.18.0.1:4000":  "not a multicast address",
		"239.192.0.1:0":    "no port",
		"[ff15::1]:4000":   "an IPv6 address on an IPv4 endpoint",
		"239.192.0.1:5000": "port 5000 is held",
		"239.192.0.1:4000": "igmp_max_memberships",
	} {
		s.host.Do(func() {
			if err := s.Join(netip.MustParseAddrPort(group)); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("join %s: %v, want %q", group, err, want)
			}
		})
	}
	if info := s.Info(); info.Groups != 0 || info.GroupSockets != 0 {
		t.Errorf("failed joins left %+v", info)
	}
}
