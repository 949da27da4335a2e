package multicast

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

// sourceGroup returns the nth source-specific group of the station's family.
func (s *station) sourceGroup(n int) netip.AddrPort {
	a := netip.AddrFrom4([4]byte{232, 1, byte(n >> 8), byte(n)})
	if s.config.IPv6 {
		a = netip.AddrFrom16([16]byte{0xff, 0x35, 12: 0x80, 14: byte(n >> 8), byte(n)})
	}
	return netip.AddrPortFrom(a, 4000)
}

func (s *station) joinSource(group netip.AddrPort, source netip.Addr) {
	s.t.Helper()
	s.host.Do(func() { must(s.t, s.JoinSource(group, source)) })
}

func TestSourceSpecific(t *testing.T) {
	for a, want := range map[string]bool{
		"232.0.0.1": true, "::ffff:232.9.9.9": true, "ff32::8000:1": true, "ff3e::1": true,
		"233.0.0.1": false, "ff15::1": false, "ff35:40:2001:db8::1": false, "10.0.0.1": false,
	} {
		if got := SourceSpecific(netip.MustParseAddr(a)); got != want {
			t.Errorf("%s: %t", a, got)
		}
	}
	r := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		a, err := RandomGroup(netip.MustParsePrefix("ff35::/96"), r, nil)
		if err != nil || !netip.MustParsePrefix("ff35::8000:0/97").Contains(a) {
			t.Errorf("drew %s, %v", a, err)
		}
	}
}

func TestOnlyJoinedSourcesAreHeard(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		lan := lab.New(t)
		a, b, r := openStation(t, lan.AddHost("a"), "eth0", c), openStation(t, lan.AddHost("b"), "eth0", c), openStation(t, lan.AddHost("r"), "eth0", c)
		g := r.sourceGroup(1)
		marker := r.group(1)
		r.join(marker)
		expect := func(s *station, copies int) {
			t.Helper()
			s.say(g, "data")
			for range copies {
				r.hear("data")
			}
			for range 2 { // the second comes in a later batch than any stray copy
				s.say(marker, "marker")
				r.hear("marker")
			}
		}
		r.joinSource(g, a.Info().Source)
		r.joinSource(g, a.Info().Source)
		expect(a, 1)
		expect(b, 0)
		r.joinSource(g, b.Info().Source)
		must(t, r.LeaveSource(g, a.Info().Source))
		expect(a, 1)
		expect(b, 1)
		must(t, r.LeaveSource(g, a.Info().Source))
		expect(a, 0)
		if n := r.Info().Strays; n != 0 {
			t.Errorf("the kernel passed %d datagrams of other sources", n)
		}
		r.join(g)
		expect(a, 1)
		expect(b, 1)
		must(t, r.Leave(g))
		expect(a, 0)
		expect(b, 1)
		must(t, r.LeaveSource(g, b.Info().Source))
		expect(b, 0)
	})
}

func TestSourceSpecificBurstsComeFromTheSource(t *testing.T) {
	everyPath(t, func(t *testing.T, a, b *station) {
		if got := a.Info().Source; got != a.address().Addr() {
			t.Fatalf("the source is %s, want %s", got, a.address().Addr())
		}
		g := a.sourceGroup(1)
		if a.config.IPv6 {
			// For a group of link scope the kernel would choose the link-local address.
			g = netip.MustParseAddrPort("[ff32::8000:1]:4000")
		}
		b.joinSource(g, a.Info().Source)
		burst := Burst{To: g, Data: noise(20_500), Size: 1000}
		must(t, a.Send([]Burst{burst}))
		b.expect(burst)
	})
}

func TestHundredsOfSourcesOnDefaultSysctls(t *testing.T) {
	for name, size := range map[string]struct{ groups, sources int }{
		"many groups": {1000, 1}, "many sources": {1, 300}, "both": {30, 70},
	} {
		t.Run(name, func(t *testing.T) {
			bothFamilies(t, func(t *testing.T, c Config) {
				a, b := pair(t, "eth0", c)
				sources := []netip.Addr{a.Info().Source}
				for len(sources) < size.sources {
					sources = append([]netip.Addr{sources[0].Next()}, sources...)
				}
				for _, source := range sources { // the real one last
					for i := range size.groups {
						b.joinSource(b.sourceGroup(i), source)
					}
				}
				if info := b.Info(); info.Groups != size.groups*size.sources || info.GroupSockets < 2 || info.GroupSockets > info.Groups/10 {
					t.Errorf("%+v", info)
				}
				for i := range size.groups {
					a.say(a.sourceGroup(i), fmt.Sprint(i))
					b.hear(fmt.Sprint(i))
					for _, source := range sources {
						must(t, b.LeaveSource(b.sourceGroup(i), source))
					}
				}
				if info := b.Info(); info.Groups != 0 || info.GroupSockets != 0 {
					t.Errorf("after leaving all: %+v", info)
				}
			})
		})
	}
}

func TestJoinSourceNamesWhatIsWrong(t *testing.T) {
	s := openStation(t, lab.New(t).AddHost("a"), "eth0", Config{})
	for source, want := range map[netip.Addr]string{
		{}: "no source", s.host.IPv6: "not a host's", netip.IPv4Unspecified(): "not a host's", s.group(1).Addr(): "not a host's",
	} {
		if err := s.JoinSource(s.sourceGroup(1), source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("from %s: %v, want %q", source, err, want)
		}
	}
	s.joinSource(s.sourceGroup(1), s.host.IPv4)
	if s.Leave(s.sourceGroup(1)) == nil || s.LeaveSource(s.sourceGroup(1), s.host.IPv4.Next()) == nil {
		t.Error("left what was not joined")
	}
}
