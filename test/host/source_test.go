package host

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/mcs"
)

func TestAPlainUplinkIsNotDialledFromAPrivacyAddress(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	top := site.Join(site.LAN.AddHost("top"), rig.Config{})
	top.AdvertisePrefix()
	h := site.LAN.AddHost("desktop")
	h.Autoconfigure()
	h.AwaitPrivacyAddress()
	site.Join(h, rig.Config{IPv6: true, Uplink: fmt.Sprintf("t123://[%s]", top.IPv6)})

	var st struct{ Domains []mcs.Status }
	rig.Must(t, top.StatusInto(&st))
	if got := st.Domains[0].Connections; len(got) != 1 || netip.MustParseAddrPort(got[0].Peer).Addr() != h.IPv6 {
		t.Errorf("got the connections %+v, want one from %s", got, h.IPv6)
	}
}
