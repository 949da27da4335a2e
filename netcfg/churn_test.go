package netcfg_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/netcfg"
)

func TestAnswersHoldWhileLinksAreMade(t *testing.T) {
	h := lab.New(t).AddHost("busy")
	h.AddIdleLinks(150)
	done := h.Churn(200, time.Millisecond)
	h.Do(func() {
		for churning := true; churning; {
			select {
			case <-done:
				churning = false
			default:
			}
			_, err := netcfg.ByName("eth0")
			must(t, err)
			_, err = netcfg.ByAddress(h.IPv4)
			must(t, err)
			must(t, netcfg.Usable("eth0"))
			_, err = netcfg.Choose(t.Context(), "", nil)
			must(t, err)
			subnets, err := netcfg.AttachedSubnets()
			if !slices.Contains(subnets, netip.MustParsePrefix("198.18.0.0/24")) {
				t.Fatalf("the subnets are %v: %v", subnets, err)
			}
		}
	})
}

// Its text is logged whenever it changes.
func TestTheErrorForAMissingInterfaceStaysShortAndTheSame(t *testing.T) {
	h := lab.New(t).AddHost("busy")
	for range 2 {
		h.AddIdleLinks(10)
		h.Do(func() {
			for _, name := range []string{"eth9", "", "eth0\x00", strings.Repeat("x", 200)} {
				if _, err := netcfg.ByName(name); err == nil || !strings.HasSuffix(err.Error(), "(have eth0, lo and more)") {
					t.Errorf("%q: got %v", name, err)
				}
			}
		})
	}
}
