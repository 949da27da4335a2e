//go:build long

package cluster

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A routedSite has gateways on several subnets, with a router that carries no multicast.
type routedSite struct {
	*rig.Site
	t       *testing.T
	router  *lab.Router
	subnets [][]*rig.Gateway
}

// newRoutedSite starts so many gateways on each subnet. The first of all is the top.
func newRoutedSite(t *testing.T, sizes ...int) *routedSite {
	s := planRoutedSite(t, "", sizes...)
	s.start()
	return s
}

// planRoutedSite starts nothing, and puts further lines in each configuration.
func planRoutedSite(t *testing.T, further string, sizes ...int) *routedSite {
	t.Parallel()
	s := &routedSite{Site: rig.NewSite(t, nil), t: t, subnets: make([][]*rig.Gateway, len(sizes))}
	segments := []string{"eth0"}
	for range sizes[1:] {
		segments = append(segments, s.LAN.AddSegment())
	}
	s.router = s.LAN.AddRouter("router", segments...)
	var first *lab.Host
	var security string
	for i, size := range sizes {
		for j := range size {
			h := s.LAN.AddHostOn(segments[i], fmt.Sprintf("gw%d%d", i, j))
			if first == nil {
				first = h
				security = keyFile(t, newKey(t, h))
			}
			s.subnets[i] = append(s.subnets[i], s.Add(h, joining(h.Name, security, first.IPv4, further)))
		}
	}
	return s
}

func (s *routedSite) start() {
	s.Gateways[0].Serve()
	for _, g := range s.Gateways[1:] {
		g.Launch()
	}
	awaitOneDomain(s.t, s.Gateways)
}

// relays returns the gateways of a subnet to which a stream does not come by multicast.
func relays(subnet []*rig.Gateway) (found []*rig.Gateway) {
	for _, g := range subnet {
		if g.Path(rig.Channel) != rig.Multicast {
			found = append(found, g)
		}
	}
	return found
}

// expectOneCopy checks that a stream crosses the router once into each subnet but the sender's,
// and is sent once on each subnet besides.
func (s *routedSite) expectOneCopy(stream *rig.Stream, from int) {
	s.t.Helper()
	const payload, limit = 4 << 20, 1.3
	stream.Trickle()
	for _, subnet := range s.subnets {
		for want := len(subnet) - 1; want > 0; want-- {
			stream.Await("one more gateway has multicast", func() bool { return len(relays(subnet)) <= want })
		}
	}
	stream.Advance(1000)
	stream.Drain()
	crossed := s.router.Crossed()
	sent := s.sentByGateways()
	stream.Cost(payload)
	copies := float64(s.router.Crossed()-crossed) / payload
	crossings := float64(len(s.subnets) - 1)
	s.t.Logf("from subnet %d: %.2f copies across the router, for %v other subnets", from, copies, crossings)
	if copies < crossings || copies > limit*crossings {
		s.t.Errorf("want at most %v for each", limit)
	}
	// What a gateway sends across the router is no copy for its own subnet.
	total := float64(s.sentByGateways()-sent)/payload - copies
	islands := 0.0
	for _, subnet := range s.subnets {
		if len(subnet) > 1 {
			islands++
		}
	}
	s.t.Logf("and %.2f copies within the %v subnets that have several gateways", total, islands)
	if total > limit*islands {
		s.t.Errorf("want at most %v for each", limit)
	}
}

func (s *routedSite) sentByGateways() (sent uint64) {
	for _, g := range s.Gateways {
		sent += g.Sent()
	}
	return sent
}

func (s *routedSite) publish(sender *rig.Gateway) *rig.Stream {
	f := rig.Format{Size: 1024}
	return s.Publish(sender.Host, f, receivers(s.t, f, s.Gateways))
}

func TestOneCopyCrossesARouterBeforeAndAfterTheRelayIsLost(t *testing.T) {
	s := newRoutedSite(t, 1, 4)
	stream := s.publish(s.Gateways[0])
	s.expectOneCopy(stream, 0)

	relay := relays(s.subnets[1])[0]
	stream.Receivers = slices.DeleteFunc(stream.Receivers, func(r *rig.Receiver) bool { return r.Host == relay.Host })
	stream.Trickle()
	relay.Kill()
	s.subnets[1] = without(s.subnets[1], relay)
	stream.Advance(1000)
	s.expectOneCopy(stream, 0)
	stream.Finish()
}

func TestOneCopyReachesEachOfThreeSubnets(t *testing.T) {
	s := newRoutedSite(t, 1, 3, 3)
	for _, from := range []int{0, 2} {
		stream := s.publish(s.subnets[from][0])
		s.expectOneCopy(stream, from)
		stream.Finish()
	}
	for _, g := range s.Gateways {
		if code, body, err := g.Get("/healthz"); code != http.StatusOK {
			t.Errorf("%s gives %d for its health: %s (error: %v)", g.Name, code, body, err)
		}
	}
}

func TestOneCopyCrossesARouterFromAGatewayThatIsAloneBelowTheTop(t *testing.T) {
	s := newRoutedSite(t, 4, 1)
	stream := s.publish(s.subnets[1][0])
	s.expectOneCopy(stream, 1)
	stream.Finish()
}

// awaitOutput repeats a command until it prints the text.
func awaitOutput(t *testing.T, g *rig.Gateway, command, text string) {
	t.Helper()
	lab.Eventually(t, fmt.Sprintf("%s of %s prints %q", command, g.Name, text), func() bool {
		out, _ := g.Run(command)
		return strings.Contains(string(out), text)
	})
}

func TestARegionBehindANATHasARelayWithSourceSpecificGroups(t *testing.T) {
	s := planRoutedSite(t, `multicast.groups = "232.1.0.0/16"`, 1, 3)
	s.router.Hide("eth1")
	s.start()
	server := s.Gateways[0]
	stream := s.publish(server)
	s.expectOneCopy(stream, 0)
	stream.Finish()
	awaitOutput(t, server, "probe", "6 of 6 paths are sound")
	awaitOutput(t, server, "status", "healthy, up")
}

// Gossip is in IPv4 here, so the beacons must follow the data into IPv6.
func TestSubnetsBecomeOneIslandOnceMulticastIsRouted(t *testing.T) {
	s := planRoutedSite(t, `multicast = {groups = "ff15::/96", ttl = 2}`, 1, 2)
	s.start()
	top := s.Gateways[0]
	awaitOutput(t, top, "status", "as a relay")
	s.router.RouteMulticast()
	stream := s.publish(top)
	stream.WarmUp(s.subnets[1]...)
	stream.ExpectCost(2*rig.MiB, 2) // the sender's copy, and the router's
	stream.Finish()
}
