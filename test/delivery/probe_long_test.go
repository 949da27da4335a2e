//go:build long

package delivery

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestProbeTakesIPv6WhereSomeHostsHaveNothingElse(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, nil)
	first, second := site.LAN.AddHost("both"), site.LAN.AddHost("ipv6")
	second.RemoveAddress(netip.PrefixFrom(second.IPv4, 24))
	const config = "name = %q\nsecurity.insecure = true\n[[domain]]\nname = 'ops'\n"
	both := site.Add(first, fmt.Sprintf(config, first.Name))
	both.Serve()
	below := site.Add(second, fmt.Sprintf(config+"uplink = 'map://[%s]'", second.Name, first.IPv6))
	below.Serve()
	below.AwaitTop(false)
	if r := runProbe(t, both); r.count("ok") != 2 {
		t.Errorf("%+v", r)
	}
}
