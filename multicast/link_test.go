package multicast

import (
	"errors"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func (s *station) failsToSay(to netip.AddrPort) {
	s.t.Helper()
	err := s.Send([]Burst{{To: to, Data: []byte("lost")}})
	if err == nil {
		s.t.Fatalf("%s could send to %s", s.host.Name, to)
	}
	s.t.Log(err)
}

func TestMembershipsOutlastALinkThatGoesDown(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		a, b := pair(t, "eth0", c)
		b.join(b.group(1))
		b.joinSource(b.sourceGroup(1), a.Info().Source)
		a.host.Down()
		b.host.Down()
		a.failsToSay(a.group(1))
		if late := openStation(t, a.host, "eth0", c); late.Info().Source.IsValid() {
			t.Errorf("a link that is down has the source %s", late.Info().Source)
		}
		a.host.Up()
		b.host.Up()
		for _, g := range []netip.AddrPort{a.group(1), a.sourceGroup(1)} {
			a.say(g, "back")
			b.hear("back")
		}
	})
}

func TestAnInterfaceMadeAnewNeedsANewEndpoint(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		a, old := pair(t, "eth0", c)
		g := a.group(1)
		old.join(g)
		old.host.Remove()
		old.host.Create()
		old.failsToSay(g)
		old.host.Do(func() {
			if old.Join(a.group(2)) == nil {
				t.Error("joined on an interface that is gone")
			}
		})
		must(t, old.Leave(g))
		b := openStation(t, old.host, "eth0", c)
		b.join(g)
		a.say(g, "anew")
		b.hear("anew")
	})
}

func TestANewAddressNeedsANewEndpoint(t *testing.T) {
	bothFamilies(t, func(t *testing.T, c Config) {
		a, b := pair(t, "eth0", c)
		b.join(b.group(1))
		bits := map[bool]int{false: 24, true: 64}[c.IPv6]
		next := b.Info().Source.Next()
		a.host.RemoveAddress(netip.PrefixFrom(a.Info().Source, bits))
		a.host.AddAddress(netip.PrefixFrom(next, bits))
		a.failsToSay(a.sourceGroup(1))
		a.failsToSay(a.group(1))
		a = openStation(t, a.host, "eth0", c)
		a.say(a.group(1), "moved")
		if from := b.hear("moved").From.Addr(); from != next {
			t.Errorf("heard from %s, want %s", from, next)
		}
	})
}

func TestEachInterfaceAndVersionHasItsOwnSourcePorts(t *testing.T) {
	lan := lab.New(t)
	a, b := lan.AddHost("a"), lan.AddHost("b")
	for _, name := range []string{"eth0", lan.AddSegment(a, b)} {
		for _, to := range []netip.Addr{b.On(name).IPv4, b.On(name).IPv6} {
			c := Config{IPv6: to.Is6(), SourcePort: 5000}
			r := openStation(t, b, name, c)
			for _, s := range []*station{openStation(t, a, name, c), openStation(t, b, name, Config{IPv6: c.IPv6})} {
				s.say(netip.AddrPortFrom(to, c.SourcePort), name)
				r.say(r.hear(name).From, "answer")
				s.hear("answer")
			}
			b.Do(func() {
				if _, err := Open(r.config); !errors.Is(err, unix.EADDRINUSE) {
					t.Errorf("a second endpoint on %s: %v", name, err)
				}
			})
		}
	}
}
