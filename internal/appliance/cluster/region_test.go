package cluster

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/mapgw/mapgw/multicast"
)

// A beaconPort is a beaconSocket in a world, whose switches flood.
type beaconPort struct {
	beaconSocket
	host     *host
	arrivals chan []byte
	closed   chan struct{}
}

func (h *host) openBeacons(Beacons) (beaconSocket, error) {
	p := &beaconPort{host: h, arrivals: make(chan []byte, 256), closed: make(chan struct{})}
	h.w.do(func() { h.beacons = p })
	return p, nil
}

func (*beaconPort) Join(netip.AddrPort) error  { return nil }
func (*beaconPort) Leave(netip.AddrPort) error { return nil }

func (p *beaconPort) Send(bursts []multicast.Burst) error {
	p.host.w.do(func() {
		for _, h := range p.host.w.hosts {
			if h.beacons != nil && h.subnet == p.host.subnet && h.side == p.host.side {
				h.beacons.arrivals <- bursts[0].Data
			}
		}
	})
	return nil
}

func (p *beaconPort) Receive() ([]multicast.Datagram, error) {
	select {
	case b := <-p.arrivals:
		return []multicast.Datagram{{Data: b}}, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *beaconPort) Close() error {
	p.host.w.do(func() { p.host.beacons = nil })
	close(p.closed)
	return nil
}

// onSubnets puts the gateways, in the order of their addresses, on these subnets.
func onSubnets(subnets ...int) func(*host, *Config) {
	return func(h *host, c *Config) {
		h.subnet = subnets[h.addr.As4()[3]-1]
		c.Beacons = func() Beacons {
			return Beacons{Interface: &net.Interface{Index: 1}, Group: netip.MustParseAddrPort("239.192.255.255:1504")}
		}
	}
}

// islandPerSubnet holds when each subnet is one subtree, whose head alone is a relay.
func islandPerSubnet(hosts ...*host) func() bool {
	return func() bool {
		holds := oneDomain(hosts...)()
		hosts[0].w.do(func() {
			sizes := map[int]int{}
			for _, h := range hosts {
				sizes[h.subnet]++
			}
			hasHead := map[int]bool{}
			for _, h := range hosts {
				up := h.domain.up
				isHead := up == nil || up.higher.host.subnet != h.subnet
				secondHead := isHead && hasHead[h.subnet]
				wrongIsland := up != nil && sizes[h.subnet] > 1 && up.relay != isHead
				holds = holds && !secondHead && !wrongIsland
				hasHead[h.subnet] = hasHead[h.subnet] || isHead
			}
		})
		return holds
	}
}

func TestOneSubnetNeedsNoMove(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		flat := onSubnets(0, 0, 0, 0, 0, 0)
		all := formed(w, 5, flat, fanoutOfTwo)
		w.staysAsItIs(0, all...)
		all = append(all, w.start(6, flat, outranking))
		w.within(formLimit, "a new top", oneDomain(all...))
		w.staysAsItIs(0, all...)

		w.do(func() { all[4].subnet = 1 })
		time.Sleep(beaconLife / 2)
		w.do(func() { all[4].subnet = 0 })
		w.staysAsItIs(0, all...)
	})
}

func TestRegionsFollowTheNetworkAndOutliveTheirRelay(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 5, onSubnets(0, 1, 1, 1, 1))
		w.within(20*time.Second, "an island beyond the router", islandPerSubnet(all...))
		w.staysAsItIs(4, all...)

		relay := childrenOf(all[0])[0]
		relay.kill()
		all = without(all, relay)
		w.within(20*time.Second, "another relay", islandPerSubnet(all...))
		w.staysAsItIs(6, all...)

		w.do(func() { all[0].subnet = 1 })
		w.within(15*time.Second, "one island, once multicast is routed", islandPerSubnet(all...))
		w.staysAsItIs(7, all...)

		w.do(func() { all[0].subnet = 0 })
		w.within(beaconLife+15*time.Second, "a relay again", islandPerSubnet(all...))
		w.staysAsItIs(8, all...)
	})
}

func TestAnySpreadOverSubnetsComesToRest(t *testing.T) {
	const gateways = 8
	for seed := range uint64(3) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inWorld(t, func(_ *testing.T, w *world) {
				r := rand.New(rand.NewPCG(seed, 0))
				var subnets []int
				for range gateways {
					subnets = append(subnets, r.IntN(3))
				}
				fanout := []int{3, 4, DefaultFanout}[seed]
				all := formed(w, gateways, onSubnets(subnets...), func(_ *host, c *Config) { c.Fanout = fanout })
				w.within(time.Minute, "an island for each subnet", islandPerSubnet(all...))
				w.staysAsItIs(2*gateways, all...)
			})
		})
	}
}

func TestOnlyAMembersFreshBeaconIsHeard(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := formed(w, 2, keyedAndVerbose)
		keys := [][]byte{natKey}
		fresh := greeting{Kind: beacon, From: all[1].self.ID, Seq: 1}
		b := &beaconer{c: all[0].Cluster, heard: map[gatewayID]heardBeacon{}}
		for what, datagram := range map[string][]byte{
			"empty":          nil,
			"unsigned":       fresh.encode(nil),
			"cut short":      fresh.encode(keys)[:len(greetingPrefix)+3],
			"a greeting":     greeting{Kind: ask, From: fresh.From, Seq: 1}.encode(keys),
			"from no member": greeting{Kind: beacon, From: 7, Seq: 1}.encode(keys),
		} {
			b.hear(time.Now(), datagram)
			if len(b.heard) > 0 {
				t.Fatalf("a beacon that is %s counts", what)
			}
		}
		first := time.Now()
		b.hear(first, fresh.encode(keys))
		b.hear(first.Add(time.Second), fresh.encode(keys))
		if at := b.heard[fresh.From].at; !at.Equal(first) {
			t.Errorf("a beacon of %v that was replayed counts as heard at %v", first, at)
		}
	})
}

func TestOnlyALastingSilenceIsReported(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		all := w.startAll(2, onSubnets(0, 0))
		silenceIs := func(want Silence) func() bool {
			return func() bool { return all[0].Members()[1].Silence == want }
		}
		w.within(formLimit, "they know each other", knowEachOther(all...))
		for range 2 * silenceTime / beaconInterval {
			time.Sleep(beaconInterval)
			if !silenceIs(Silence{})() {
				t.Fatal("a newcomer is taken for silent")
			}
		}
		w.do(func() { all[1].subnet = 1 })
		w.within(beaconLife+2*silenceTime, "a silence", silenceIs(Silence{From: true, To: true}))
		w.do(func() { all[1].subnet = 0 })
		w.within(4*beaconInterval, "its end", silenceIs(Silence{}))
	})
}
