package host

import (
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/netcfg"
)

func TestStartsBeforeItsInterface(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0})
	h := site.LAN.AddHost("early")
	h.Remove()
	g := site.Add(h, rig.Config{Name: h.Name, Uplink: uplinkTo(site.Gateways[0])}.String())
	g.Serve()
	awaitHealth(t, g, "eth0")
	if f := worst(examine(t, g), "interface"); f.Severity != netcfg.Fault {
		t.Errorf("doctor says %+v", f)
	}

	h.Create()
	awaitHealth(t, g, "")
	g.AwaitTop(false)
	s := streamTo(site, 0)
	expectMulticast(s, site.Except(0)...)
	s.Finish()
	if r := examine(t, g); r.Faults > 0 {
		t.Errorf("doctor says %+v", r)
	}
}

// The MAP connections keep their addresses here, so the one stream must lose nothing.
func TestStreamOutlivesLinkChanges(t *testing.T) {
	t.Parallel()
	changes := map[string]func(*testing.T, *rig.Gateway){
		"bounced": func(t *testing.T, g *rig.Gateway) {
			g.Down()
			awaitHealth(t, g, "eth0")
			g.Up()
		},
		"unplugged": func(t *testing.T, g *rig.Gateway) {
			g.Unplug()
			awaitHealth(t, g, "carrier")
			g.Plug()
		},
		"made anew": func(t *testing.T, g *rig.Gateway) {
			g.Remove()
			awaitHealth(t, g, "eth0")
			g.Create()
		},
		"larger MTU": func(_ *testing.T, g *rig.Gateway) { g.SetMTU(9000) },
	}
	for name, change := range changes {
		for role, number := range map[string]int{"sender": 0, "receiver": 1} {
			t.Run(name+"/"+role, func(t *testing.T) {
				t.Parallel()
				site := rig.NewSite(t, rig.Shape{-1, 0, 0})
				s := streamTo(site, 0)
				s.Trickle()
				change(t, site.Gateways[number])
				awaitHealth(t, site.Gateways[number], "")
				expectMulticast(s, site.Except(0)...)
				s.Finish()
			})
		}
	}
}

func TestMulticastAdaptsToASmallerMTU(t *testing.T) {
	t.Parallel()
	const mtu = 1300
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	s := streamTo(site, 0)
	s.Trickle()
	for _, g := range site.Gateways {
		g.SetMTU(mtu)
	}
	expectMulticast(s, site.Except(0)...)
	s.Finish()
}

// A connection cannot outlive its address, so this break is one that users see.
func TestAGatewayReconnectsFromItsNewAddress(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1, 0, 0})
	moved := site.Gateways[2]
	streamTo(site, 2).Finish()

	address := netip.MustParsePrefix("198.18.0.99/24")
	moved.RemoveAddress(netip.PrefixFrom(moved.IPv4, 24))
	moved.AddAddress(address)
	lab.Eventually(t, "the top has a MAP connection from the new address", func() bool {
		var status struct {
			Domains []struct {
				Peers []struct{ Peer netip.AddrPort }
			}
		}
		rig.Must(t, site.Gateways[0].StatusInto(&status))
		for _, p := range status.Domains[0].Peers {
			if p.Peer.Addr() == address.Addr() {
				return true
			}
		}
		return false
	})
	moved.AwaitTop(false)
	awaitHealth(t, moved, "")
	for _, sender := range []int{2, 0} {
		s := streamTo(site, sender)
		expectMulticast(s, site.Except(sender)...)
		s.Finish()
	}
}
