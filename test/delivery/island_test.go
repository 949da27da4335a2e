package delivery

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// eachPeers leaves the interface of each connection to the gateway.
const eachPeers = "# no interface"

// crossings sends a payload, and returns how many times each count grew by it.
func crossings(s *rig.Stream, counts ...func() uint64) []float64 {
	const payload = 2 * rig.MiB
	s.Drain()
	times := make([]float64, len(counts))
	for i, count := range counts {
		times[i] = -float64(count())
	}
	s.Send(int64(payload / rig.Bulk.Size))
	s.Drain()
	for i, count := range counts {
		times[i] = (times[i] + float64(count())) / payload
	}
	return times
}

// expectOnce checks that the stream crosses each set of links once.
func expectOnce(t *testing.T, s *rig.Stream, sets ...[]*lab.Link) {
	t.Helper()
	var counts []func() uint64
	for _, links := range sets {
		counts = append(counts, func() (total uint64) {
			for _, k := range links {
				total += k.Sent()
			}
			return total
		})
	}
	for i, times := range crossings(s, counts...) {
		t.Logf("%s: %.3f octets sent per payload octet", sets[i][0].Device, times)
		if times < 1 || times > rig.CostLimit {
			t.Errorf("want from 1 to %.1f", rig.CostLimit)
		}
	}
}

// populate puts two gateways on a segment below g, and returns the three links there.
func populate(site *rig.Site, g *rig.Gateway, segment string) []*lab.Link {
	links := []*lab.Link{g.On(segment)}
	for range 2 {
		h := site.LAN.AddHostOn(segment, fmt.Sprint("gw", len(site.Gateways)))
		site.Join(h, rig.Config{Interface: eachPeers, Uplink: fmt.Sprint("map://", g.On(segment).IPv4)})
		links = append(links, h.Link)
	}
	return links
}

func TestTwoIslandsCarryEachMessageOverTheirUnicastLinkOnce(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	west, east := site.LAN.AddHost("west"), site.LAN.AddHostOn(site.LAN.AddSegment(), "east")
	link := site.LAN.AddSegment(west, east)
	site.Join(west, rig.Config{Interface: eachPeers})
	site.Join(east, rig.Config{Interface: eachPeers, Uplink: fmt.Sprint("t123://", west.On(link).IPv4)})
	westLAN, eastLAN := populate(site, site.Gateways[0], west.Device), populate(site, site.Gateways[1], east.Device)

	// gw2 is a leaf in the west, and gw5 one in the east. Each border gateway
	// sends what it got over the link, so only the others receive by multicast.
	for sender, border := range map[int]int{2: 1, 5: 0} {
		s := site.Stream(sender, rig.Format{Size: rig.KiB, Channel: 10 + sender})
		s.WarmUp(site.Except(sender, border)...)
		expectOnce(t, s, westLAN, eastLAN, []*lab.Link{west.On(link), east.On(link)})
		s.Finish()
	}
}

// Multicast is a setting of the whole gateway, so the link is two connections
// with a gateway between them that has it turned off.
func TestAGatewayWithoutMulticastJoinsTwoIslands(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	west, east := site.LAN.AddHost("west"), site.LAN.AddHostOn(site.LAN.AddSegment(), "east")
	link := site.LAN.AddSegment(west, east)
	middle := site.LAN.AddHostOn(link, "middle")
	site.Join(west, rig.Config{Interface: eachPeers})
	site.Join(middle, rig.Config{Interface: eachPeers, Multicast: "enabled = false", Uplink: fmt.Sprint("map://", west.On(link).IPv4)})
	site.Join(east, rig.Config{Interface: eachPeers, Uplink: fmt.Sprint("map://", middle.IPv4)})
	westLAN, eastLAN := populate(site, site.Gateways[0], west.Device), populate(site, site.Gateways[2], east.Device)

	capture := middle.Capture()
	const sender = 6
	s := site.Stream(sender, rig.Bulk)
	s.WarmUp(site.Except(sender, 0, 1)...)
	expectOnce(t, s, westLAN, eastLAN, []*lab.Link{east.On(link), west.On(link)}, []*lab.Link{middle.Link})
	s.Finish()
	for _, p := range capture.Packets() {
		if p.To.Addr().IsMulticast() && p.To.Port() != 0 {
			t.Fatalf("%s sent to %s on the link", p.From, p.To)
		}
	}
}

func TestAGatewayServesAnIslandOnEachInterface(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("both")
	second := site.LAN.AddSegment(h)
	g := site.Join(h, rig.Config{Interface: eachPeers})
	one, other := populate(site, g, h.Device), populate(site, g, second)
	for _, sender := range []int{top, lastLeaf} {
		s := site.Stream(sender, rig.Format{Size: rig.KiB, Channel: 10 + sender})
		s.WarmUp(site.Except(sender, top)...)
		expectOnce(t, s, one, other)
		s.Finish()
	}

	result := runProbe(t, site.Gateways[lastLeaf])
	if len(result.Stations) != 6 || result.count("ok") != 12 || result.count("apart") != 18 {
		t.Errorf("want two islands of three stations: %+v", result)
	}
}

func TestAPlainServersConferenceComesOntoMulticast(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	server := site.Join(site.LAN.AddHost("server"), rig.Config{Multicast: "enabled = false"})
	g := site.Join(site.LAN.AddHost("edge"), rig.Config{Uplink: fmt.Sprint("t123://", server.IPv4)})
	island := populate(site, g, g.Device)
	s := site.Stream(top, rig.Format{Size: rig.KiB, Uniform: true})
	s.WarmUp(site.Except(top, 1)...)
	expectOnce(t, s, island, []*lab.Link{server.Link})
	s.Finish()
}

func TestSourceSpecificPoolsAreJoinedWithASourceFilter(t *testing.T) {
	for _, pool := range []netip.Prefix{netip.MustParsePrefix("232.7.0.0/16"), netip.MustParsePrefix("ff35::/96")} {
		t.Run(pool.Addr().String(), func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, tree, rig.Config{Groups: pool.String(), IPv6: pool.Addr().Is6()})
			s := site.Stream(lastLeaf, rig.Bulk)
			s.WarmUp(site.Except(lastLeaf)...)
			s.ExpectCost(2*rig.MiB, 1)

			g := site.Gateways[leaf]
			g.Await("has a group from the pool", func(st rig.Status) bool {
				groups := st.Domains[0].Groups
				return len(groups) > 0 && pool.Contains(groups[0].Address.Addr())
			})
			table, source := "mcfilter", fmt.Sprintf("%x", site.Gateways[lastLeaf].IPv4.AsSlice())
			if pool.Addr().Is6() {
				table, source = "mcfilter6", fmt.Sprintf("%x", site.Gateways[lastLeaf].IPv6.AsSlice())
			}
			if filters := kernelTable(t, g.Host, table); !strings.Contains(filters, source) {
				t.Errorf("the kernel has no filter for the source %s:\n%s", source, filters)
			}
			s.Finish()
		})
	}
}

func kernelTable(t *testing.T, h *lab.Host, name string) (text string) {
	t.Helper()
	h.Do(func() {
		table, err := os.ReadFile("/proc/thread-self/net/" + name)
		rig.Must(t, err)
		text = string(table)
	})
	return text
}
