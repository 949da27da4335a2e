package multicast

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A station is an endpoint in a host of the lab.
type station struct {
	*Endpoint
	t       testing.TB
	host    *lab.Host
	pending []Datagram
}

func openStation(t testing.TB, h *lab.Host, interfaceName string, c Config) *station {
	t.Helper()
	s := &station{t: t, host: h}
	c.Interface = h.Interface(interfaceName)
	h.Do(func() {
		var err error
		s.Endpoint, err = Open(c)
		must(t, err)
	})
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// group returns the nth test group of the station's family.
func (s *station) group(n int) netip.AddrPort {
	a := netip.AddrFrom4([4]byte{239, 192, byte(n >> 8), byte(n)})
	if s.config.IPv6 {
		a = netip.AddrFrom16([16]byte{0xff, 0x15, 14: byte(n >> 8), byte(n)})
	}
	return netip.AddrPortFrom(a, 4000)
}

// address is that of the station's own socket, on lo or eth0.
func (s *station) address() netip.AddrPort {
	a := s.host.IPv4
	switch {
	case s.config.Interface.Flags&net.FlagLoopback != 0:
		a = netip.MustParseAddr("127.0.0.1")
	case s.config.IPv6:
		a = s.host.IPv6
	}
	return netip.AddrPortFrom(a, s.Info().Port)
}

func (s *station) join(group netip.AddrPort) {
	s.t.Helper()
	s.host.Do(func() { must(s.t, s.Join(group)) })
}

func (s *station) say(to netip.AddrPort, text string) {
	s.t.Helper()
	must(s.t, s.Send([]Burst{{To: to, Data: []byte(text)}}))
}

func (s *station) next() Datagram {
	s.t.Helper()
	if len(s.pending) == 0 {
		watchdog := time.AfterFunc(lab.Patience, func() { s.Close() })
		defer watchdog.Stop()
		var err error
		s.pending, err = s.Receive()
		must(s.t, err)
	}
	d := s.pending[0]
	s.pending = s.pending[1:]
	d.Data = append([]byte{}, d.Data...)
	return d
}

func (s *station) hear(text string) Datagram {
	s.t.Helper()
	d := s.next()
	if string(d.Data) != text {
		s.t.Fatalf("%s heard %.40q, want %q", s.host.Name, d.Data, text)
	}
	return d
}

// expect receives exactly the datagrams of the bursts, in order.
func (s *station) expect(bursts ...Burst) {
	s.t.Helper()
	for _, b := range bursts {
		for want := range slices.Chunk(b.Data, b.Size) {
			if got := s.next().Data; !bytes.Equal(got, want) {
				s.t.Fatalf("in a burst of %d by %d: got %d octets %.8x, want %d octets %.8x", len(b.Data), b.Size, len(got), got, len(want), want)
			}
		}
	}
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(b)
	return b
}

// pair opens two stations on a LAN, or on the loopback of one host.
func pair(t testing.TB, interfaceName string, c Config) (a, b *station) {
	t.Helper()
	lan := lab.New(t)
	first := lan.AddHost("a")
	second := first
	if interfaceName != "lo" {
		second = lan.AddHost("b")
	}
	return openStation(t, first, interfaceName, c), openStation(t, second, interfaceName, c)
}

// everyPath runs the test for each kind of link, with offload and without.
func everyPath(t *testing.T, test func(t *testing.T, a, b *station)) {
	for _, p := range []struct {
		name, link string
		config     Config
	}{
		{"loopback/offload", "lo", Config{}},
		{"loopback/plain", "lo", Config{DisableOffload: true}},
		{"IPv4/offload", "eth0", Config{}},
		{"IPv4/plain", "eth0", Config{DisableOffload: true}},
		{"IPv6/offload", "eth0", Config{IPv6: true}},
		{"IPv6/plain", "eth0", Config{IPv6: true, DisableOffload: true}},
	} {
		t.Run(p.name, func(t *testing.T) {
			a, b := pair(t, p.link, p.config)
			test(t, a, b)
		})
	}
}

func bothFamilies(t *testing.T, test func(t *testing.T, c Config)) {
	t.Run("IPv4", func(t *testing.T) { test(t, Config{}) })
	t.Run("IPv6", func(t *testing.T) { test(t, Config{IPv6: true}) })
}
