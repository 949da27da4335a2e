package lab_test

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

// A post is a UDP socket in a host, for both IP versions.
type post struct {
	t *testing.T
	*net.UDPConn
}

const postPort = 4000

func openPost(t *testing.T, h *lab.Host) post {
	t.Helper()
	p := post{t: t}
	h.Do(func() {
		var err error
		p.UDPConn, err = net.ListenUDP("udp", &net.UDPAddr{Port: postPort})
		p.must(err)
	})
	t.Cleanup(func() { p.Close() })
	return p
}

func (p post) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p post) send(to netip.AddrPort, text string) {
	p.t.Helper()
	_, err := p.WriteToUDPAddrPort([]byte(text), to)
	p.must(err)
}

// expect checks the next datagram, and returns its sender.
func (p post) expect(text string) netip.AddrPort {
	p.t.Helper()
	p.must(p.SetReadDeadline(time.Now().Add(lab.Patience)))
	b := make([]byte, lab.MTU)
	n, from, err := p.ReadFromUDPAddrPort(b)
	p.must(err)
	if string(b[:n]) != text {
		p.t.Fatalf("got %.20q, want %.20q", b[:n], text)
	}
	return netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
}

func TestARouterCarriesAndCountsUnicastOnly(t *testing.T) {
	t.Parallel()
	lan := lab.New(t)
	near := lan.AddHost("near")
	segment := lan.AddSegment()
	router := lan.AddRouter("router", "eth0", segment)
	far := lan.AddHostOn(segment, "far")
	near.Down()
	near.Up()
	from, to := openPost(t, near), openPost(t, far)
	capture := far.Capture()
	text := string(make([]byte, 1000))
	for _, address := range []netip.Addr{far.IPv4, far.IPv6} {
		before := router.Crossed()
		for range 20 {
			from.send(netip.AddrPortFrom(netip.MustParseAddr("239.1.2.3"), postPort), text)
			from.send(netip.AddrPortFrom(address, postPort), text)
			to.expect(text)
		}
		if crossed := router.Crossed() - before; crossed < 20_000 || crossed > 25_000 {
			t.Errorf("%d octets crossed for 20,000 to %s", crossed, address)
		}
	}
	for _, p := range capture.Packets() {
		if p.To.Addr().IsMulticast() && p.To.Port() == postPort {
			t.Fatalf("a datagram to %s has crossed", p.To)
		}
	}
}

func TestANATLetsOnlyAnswersIn(t *testing.T) {
	t.Parallel()
	lan := lab.New(t)
	segment := lan.AddSegment()
	router := lan.AddRouter("router", "eth0", segment)
	router.Hide(segment)
	public, hidden := lan.AddHost("public"), lan.AddHostOn(segment, "hidden")
	outside, inside := openPost(t, public), openPost(t, hidden)
	for _, c := range []struct{ public, hidden, router netip.Addr }{
		{public.IPv4, hidden.IPv4, router.IPv4}, {public.IPv6, hidden.IPv6, router.IPv6},
	} {
		for range 2 {
			inside.send(netip.AddrPortFrom(c.public, postPort), "question")
			seen := outside.expect("question")
			if seen.Addr() != c.router {
				t.Errorf("the question came from %s", seen)
			}
			outside.send(netip.AddrPortFrom(c.hidden, postPort), "call")
			outside.send(seen, "answer")
			inside.expect("answer")

			router.ForgetTranslations()
			outside.send(seen, "late answer")
		}
	}
}
