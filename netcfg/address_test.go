package netcfg_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/netcfg"
)

// expectSource checks what Source gives for a peer, and that Choose agrees.
func expectSource(t *testing.T, peer string, want netip.Addr) {
	t.Helper()
	if got, err := netcfg.Source(netip.MustParseAddr(peer)); got != want {
		t.Errorf("the source for %s is %v, %v; want %v", peer, got, err, want)
	}
	for _, name := range []string{"", "eth0"} {
		if c, err := netcfg.Choose(t.Context(), name, []string{peer}); c.Address != want {
			t.Errorf("the choice for %s, given %q, is %v, %v; want %v", peer, name, c.Address, err, want)
		}
	}
}

func TestTheMostLastingAddressIsChosen(t *testing.T) {
	t.Parallel()
	h := lab.New(t).AddHost("a")
	// The kernel prefers the IPv6 address that shares the most bits with the peer's.
	for _, p := range []string{"198.18.0.200/24", "198.18.5.1/24", "2001:db8::f0/128", "2001:db8::f1/64", "2001:db8:5::1/64"} {
		h.AddAddress(netip.MustParsePrefix(p))
	}
	h.Do(func() {
		expectSource(t, "198.18.0.9", h.IPv4)
		expectSource(t, "2001:db8::f2", h.IPv6)
		// A peer on another subnet of the link may have no route to the first.
		expectSource(t, "198.18.5.9", netip.MustParseAddr("198.18.5.1"))
		expectSource(t, "2001:db8:5::9", netip.MustParseAddr("2001:db8:5::1"))
		if c, err := netcfg.Choose(t.Context(), "", []string{"198.18.0.200"}); c.Address != h.IPv4 {
			t.Errorf("with its second address listed, it chooses %v, %v", c.Address, err)
		}
	})

	h.RemoveAddress(netip.PrefixFrom(h.IPv6, 64))
	h.RemoveAddress(netip.MustParsePrefix("2001:db8::f1/64"))
	h.Do(func() {
		deprecated, err := netlink.ParseAddr(h.IPv6.String() + "/64")
		must(t, err)
		deprecated.ValidLft = 3600 // and preferred for no time
		deprecated.Flags = unix.IFA_F_NODAD
		must(t, netlink.AddrAdd(link(t, "eth0"), deprecated))
		expectSource(t, "2001:db8::9", netip.MustParseAddr("2001:db8::f0"))
	})
}

func TestAPrivacyAddressIsNotChosen(t *testing.T) {
	t.Parallel()
	lan := lab.New(t)
	router, h := lan.AddHost("router"), lan.AddHost("a")
	router.AdvertisePrefix()
	h.Autoconfigure()
	privacy := h.AwaitPrivacyAddress()
	ifi := h.Interface("eth0")
	h.Do(func() {
		expectSource(t, router.IPv6.String(), h.IPv6)
		if c, err := netcfg.Choose(t.Context(), "", nil); c.Address != h.IPv6 {
			t.Errorf("with no peer it chooses %v, %v", c.Address, err)
		}
		if all, err := netcfg.Addresses(ifi); !slices.Contains(all, privacy) || !slices.Contains(all, h.IPv6) {
			t.Errorf("the addresses are %v, %v", all, err)
		}
		if only, err := netcfg.IPv6Only(ifi); !only {
			t.Errorf("it is not IPv6-only: %v", err)
		}
	})
}

// The kernel meanwhile offers a link-local address, another link's, or that of loopback.
func TestNothingStandsInForATentativeAddress(t *testing.T) {
	t.Parallel()
	lan := lab.New(t)
	h := lan.AddHost("a")
	lan.AddSegment(h)
	h.SetSysctl("net.ipv6.conf.eth0.accept_dad", "1")
	h.SetSysctl("net.ipv6.conf.eth0.dad_transmits", "1000")
	h.RemoveAddress(netip.PrefixFrom(h.IPv6, 64))
	h.Do(func() { addAddress(t, "eth0", "2001:db8::1/64") })
	for _, remove := range []func(){
		func() {},
		h.On("eth1").Remove,
		func() { h.RemoveAddress(netip.MustParsePrefix("fe80::1/64")) },
	} {
		remove()
		ifi := h.Interface("eth0")
		h.Do(func() {
			expectSource(t, "2001:db8::9", netip.Addr{})
			_, err := netcfg.Choose(t.Context(), "", []string{"2001:db8::9"})
			if !strings.Contains(fmt.Sprint(err), "duplicate address detection has not passed 2001:db8::1") {
				t.Errorf("got %v", err)
			}
			if all, err := netcfg.Addresses(ifi); err != nil || slices.Contains(all, h.IPv6) {
				t.Errorf("the addresses are %v, %v", all, err)
			}
		})
	}
}
