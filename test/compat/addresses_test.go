//go:build compat

package compat

import (
	"fmt"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// The release advertises its privacy address, and has no IPv6 pool unless it is given one.
func TestTheReleaseTakesPartOnAnIPv6OnlyLAN(t *testing.T) {
	bothWays(t, "is the top", func(t *testing.T, top, below version) {
		s := newSite(t, top)
		s.LAN.AddHost("router").AdvertisePrefix()
		versions := []version{top, below}
		contact := 0
		for i, v := range versions {
			h := s.LAN.AddHost(fmt.Sprintf("gw%d-%s", i, v.name))
			h.Autoconfigure()
			s.Add(h, "").Program = v.Program
			if v == today {
				contact = i
			}
		}
		for i, g := range s.Gateways {
			g.AwaitPrivacyAddress()
			g.Configure(fmt.Sprintf("name = %q\nsecurity.key_file = %q\ncluster = {join = [%q], priority = %d}\n",
				g.Name, s.keyFile, s.Gateways[contact].IPv6, -i))
			g.Serve()
		}
		for i, g := range s.Gateways {
			g.Await("knows both members", func(st rig.Status) bool { return len(st.Members) == len(versions) })
			g.AwaitTop(i == 0)
		}
		s.awaitMerged(t)
		for i, sender := range s.Gateways {
			stream := startStream(t, s, rig.Format{Size: rig.KiB, Channel: 10 + i}, sender, s.Gateways...)
			if top == today {
				stream.WarmUp(s.Except(i)...)
			}
			stream.Send(1000)
			stream.Finish()
		}
	})
}
