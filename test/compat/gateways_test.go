//go:build compat

package compat

import (
	"fmt"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestOldAndNewGatewaysShareAKeyedClusterOnMulticast(t *testing.T) {
	bothWays(t, "is the top", func(t *testing.T, top, below version) {
		exchangeData(t, newCluster(t, top, below))
	})
}

// Today's gateway asks for a bare connection, which the release does not know.
func TestOldAndNewGatewaysShareAClusterWithoutMulticast(t *testing.T) {
	bothWays(t, "is the top", func(t *testing.T, top, below version) {
		s := newClusterWith(t, "enabled = false", top, below)
		for i, sender := range s.Gateways {
			stream := startStream(t, s, rig.Format{Size: 3000, Channel: 10 + i}, sender, s.Gateways...)
			stream.Trickle()
			stream.Advance(50)
			for _, g := range s.Gateways {
				if flows := g.Flows(); len(flows) > 0 {
					t.Errorf("%s is in an island, with the flows %+v", g.Name, flows)
				}
			}
			stream.Finish()
		}
	})
}

func TestOldAndNewGatewaysAlternateOverThreeLevels(t *testing.T) {
	bothWays(t, "is in the middle", func(t *testing.T, middle, ends version) {
		exchangeData(t, newTree(t, ends, middle, ends))
	})
}

// The release sends proxy data up to the top and down again, and today's gateway does not.
func TestOldAndNewGatewaysSendByProxyThroughEachOther(t *testing.T) {
	bothWays(t, "is the top", func(t *testing.T, top, other version) {
		s := newTreeWith(t, `proxy = "always"`, top, other, other, top, top)
		var streams []*rig.Stream
		for _, sender := range s.Gateways {
			format := rig.Format{Size: 3000, Channel: 10 + len(streams)}
			stream := startStream(t, s, format, sender, s.Gateways...)
			stream.Trickle()
			streams = append(streams, stream)
		}
		for _, stream := range streams {
			stream.Advance(300)
			stream.Finish()
		}
	})
}

// exchangeData has each gateway in turn send plain data, and then uniform data.
func exchangeData(t *testing.T, s site) {
	channel := 10
	for sender := range s.Gateways {
		for _, uniform := range []bool{false, true} {
			small := rig.Format{Size: 100, Uniform: uniform, Channel: channel}
			large := rig.Format{Size: 20 * rig.KiB, Uniform: uniform, Channel: channel + 1}
			channel += 2
			sendAtOnce(t, s, sender, small, large)
		}
	}
}

// sendAtOnce checks that streams which flow side by side reach every gateway whole, by multicast.
func sendAtOnce(t *testing.T, s site, sender int, formats ...rig.Format) {
	var streams []*rig.Stream
	for _, format := range formats {
		stream := startStream(t, s, format, s.Gateways[sender], s.Gateways...)
		stream.Trickle()
		streams = append(streams, stream)
	}
	for i, stream := range streams {
		source := sender
		if formats[i].Uniform {
			source = 0 // it rises to the top, which multicasts it
		}
		stream.AwaitPath(rig.Multicast, s.Except(source)...)
	}
	for _, stream := range streams {
		stream.Flood()
	}
	for i, stream := range streams {
		stream.Advance(int64(rig.MiB / formats[i].Size))
	}
	for _, stream := range streams {
		stream.Finish()
	}
}

func TestPubAndSubWorkWithTheOtherVersionsGateway(t *testing.T) {
	bothWays(t, "is the gateway", func(t *testing.T, gateway, commands version) {
		s := newTree(t, gateway)
		g := s.Gateways[0]
		ways := map[string][]string{
			"t123": {"--connect", fmt.Sprint("t123://", g.IPv4)},
			"map":  {"--connect", fmt.Sprint("map://", g.IPv4), "--key-file", s.keyFile},
		}
		format := rig.Bulk
		for scheme, pubFlags := range ways {
			format.Channel++
			var receivers []*rig.Receiver
			for name, subFlags := range ways {
				h := s.LAN.AddHost(fmt.Sprintf("sub-%s-from-%s", name, scheme))
				receivers = append(receivers, commands.StartReceiver(t, h, format, subFlags...))
			}
			stream := s.PublishWith(commands.Program, s.LAN.AddHost("pub-"+scheme), format, receivers, pubFlags...)
			if scheme == "map" {
				stream.WarmUp(g)
			} else {
				stream.Trickle()
				stream.Await("the gateway reaches the MAP sub by multicast", func() bool { return multicasts(g, format.Channel) })
			}
			stream.Send(2000)
			stream.Finish()
		}
	})
}

// multicasts reports whether some neighbour gets a channel's data from the gateway by multicast.
func multicasts(g *rig.Gateway, channel int) bool {
	for _, flow := range g.Flows() {
		for _, neighbour := range flow.To {
			if flow.Channel == channel && neighbour.Path == rig.Multicast {
				return true
			}
		}
	}
	return false
}
