package secure

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// legible counts, by protocol, the packets with a piece of a stream's message, which is
// a long run of small letters.
func legible(packets []lab.Packet) map[int]int {
	found := map[int]int{}
	for _, p := range packets {
		run := 0
		for _, b := range p.Payload {
			if run++; b < 'a' || b > 'z' {
				run = 0
			}
			if run == 32 {
				found[p.Protocol]++
				break
			}
		}
	}
	return found
}

// bothPaths sends a stream by multicast and by unicast.
func bothPaths(site *rig.Site) {
	s, last := site.Stream(0, rig.Bulk), site.Gateways[len(site.Gateways)-1]
	s.WarmUp(site.Except(0)...)
	last.DropMulticast()
	s.AwaitPath(rig.Unicast, last)
	s.Advance(100)
	s.Finish()
}

func TestTheSearchFindsDataWhenThereIsNoKey(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0})
	capture := site.Gateways[0].Capture()
	bothPaths(site)
	if found := legible(capture.Packets()); found[unix.IPPROTO_UDP] == 0 || found[unix.IPPROTO_TCP] == 0 {
		t.Errorf("legible packets by protocol: %v", found)
	}
}

func TestACaptureOfAKeyedClusterHoldsNothingLegible(t *testing.T) {
	t.Parallel()
	site, keyFiles := keyedCluster(t, 1, keygen(t), false)
	capture := site.Gateways[0].Capture()
	joinCluster(site, keyFiles[0], false)
	joinCluster(site, keyFiles[0], false)
	bothPaths(site)

	packets := capture.Packets()
	if found := legible(packets); len(found) > 0 {
		t.Errorf("legible packets by protocol: %v", found)
	}
	if i := slices.IndexFunc(packets, func(p lab.Packet) bool { return bytes.Contains(p.Payload, []byte("gateway")) }); i >= 0 {
		t.Errorf("a gateway's name went to %v in the clear", packets[i].To)
	}
	for what, is := range map[string]func(lab.Packet) bool{
		"multicast data": func(p lab.Packet) bool { return p.To.Addr().IsMulticast() && len(p.Payload) > 1000 },
		"unicast data": func(p lab.Packet) bool {
			return p.Protocol == unix.IPPROTO_TCP && p.From.Port() == 1504 && len(p.Payload) > 1000
		},
		"gossip": func(p lab.Packet) bool { return p.To.Port() == 1506 && len(p.Payload) > 0 },
	} {
		if !slices.ContainsFunc(packets, is) {
			t.Errorf("the capture has no %s", what)
		}
	}
}

func TestAKeyKeepsTheCostWithinItsLimit(t *testing.T) {
	for _, ipv6 := range []bool{false, true} {
		t.Run(fmt.Sprint("IPv6=", ipv6), func(t *testing.T) {
			site, _ := keyedCluster(t, 4, keygen(t), ipv6)
			s := site.Stream(3, rig.Bulk)
			s.WarmUp(site.Except(3)...)
			s.ExpectCost(16*rig.MiB, 1)
			s.ExpectPath(rig.Multicast, site.Except(3)...)
			s.Finish()
		})
	}
}
