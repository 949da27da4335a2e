package lab

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// The ways in which the kernel makes a link's own IPv6 addresses.
const addrGenModeEUI64, addrGenModeNone = 0, 1

// AdvertisePrefix makes the host advertise the IPv6 subnet of the link until the test
// ends, as a router does (RFC 4861). It offers no default route.
func (k *Link) AdvertisePrefix() {
	const interval, hopLimit = 100 * time.Millisecond, 255
	h := k.host
	h.lan.t.Helper()
	var conn net.PacketConn
	k.check("advertise on", h.ns.do(func() (err error) {
		conn, err = net.ListenPacket("ip6:58", "::")
		return err
	}))
	message := routerAdvertisement(netip.PrefixFrom(k.IPv6, 64).Masked())
	control := &ipv6.ControlMessage{HopLimit: hopLimit, IfIndex: k.near().Attrs().Index}
	stop := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		defer conn.Close()
		for {
			// This fails while the link is down, which is a test's own doing.
			_, _ = ipv6.NewPacketConn(conn).WriteTo(message, control, &net.IPAddr{IP: net.IPv6linklocalallnodes})
			select {
			case <-time.After(interval):
			case <-stop:
				return
			}
		}
	})
	h.lan.t.Cleanup(func() {
		close(stop)
		running.Wait()
	})
}

func routerAdvertisement(subnet netip.Prefix) []byte {
	const (
		headerLength        = 16
		prefixOption        = 3
		optionUnits         = 4 // of eight octets
		onLinkAndAutonomous = 0xc0
		lifetime            = 3600 // seconds
	)
	b := make([]byte, headerLength)
	b[0] = byte(ipv6.ICMPTypeRouterAdvertisement)
	b = append(b, prefixOption, optionUnits, byte(subnet.Bits()), onLinkAndAutonomous)
	b = binary.BigEndian.AppendUint32(b, lifetime) // valid
	b = binary.BigEndian.AppendUint32(b, lifetime) // preferred
	b = binary.BigEndian.AppendUint32(b, 0)
	return append(b, subnet.Addr().AsSlice()...)
}

// Autoconfigure makes the link IPv6-only, as a desktop's is there: it takes its addresses
// from [Link.AdvertisePrefix], checks each for duplicates, and prefers a privacy
// address as its source. IPv6 becomes the stable address. From now on [Link.Up] gives
// no address, and neither call waits for one.
func (k *Link) Autoconfigure() {
	h := k.host
	h.lan.t.Helper()
	k.RemoveAddress(netip.PrefixFrom(k.IPv4, 24))
	k.Down()
	for name, value := range map[string]string{
		"conf." + k.Device + ".accept_ra":    "1",
		"conf." + k.Device + ".autoconf":     "1",
		"conf." + k.Device + ".use_tempaddr": "2",
		"conf." + k.Device + ".accept_dad":   "1",
		// These two shorten the check from up to two seconds, and leave it long enough to be seen.
		"conf." + k.Device + ".router_solicitation_delay": "0",
		"neigh." + k.Device + ".retrans_time_ms":          "400",
	} {
		h.SetSysctl("net.ipv6."+name, value)
	}
	// RFC 4291, appendix A, applied to the link's hardware address.
	stable := k.IPv6.As16()
	copy(stable[8:], []byte{0, 0, 0, 0xff, 0xfe, 0, k.segment, h.number})
	k.IPv4 = netip.Addr{}
	k.IPv6 = netip.AddrFrom16(stable)
	if k == h.Link {
		h.IPv4 = k.IPv4
		h.IPv6 = k.IPv6
	}
	k.automatic = true
	k.Up()
}

// AwaitPrivacyAddress waits until all the link's addresses are usable, and returns
// the temporary one that [Link.Autoconfigure] has given it.
func (k *Link) AwaitPrivacyAddress() (privacy netip.Addr) {
	k.host.lan.t.Helper()
	Eventually(k.host.lan.t, k.host.Name+" has a privacy address", func() bool {
		addrs, err := k.host.ns.netlink.AddrList(k.near(), netlink.FAMILY_V6)
		flagged := func(flag int) int {
			return slices.IndexFunc(addrs, func(a netlink.Addr) bool { return a.Flags&flag != 0 })
		}
		i := flagged(unix.IFA_F_TEMPORARY)
		if err != nil || i < 0 || flagged(unix.IFA_F_TENTATIVE) >= 0 {
			return false
		}
		privacy, _ = netip.AddrFromSlice(addrs[i].IP)
		return true
	})
	return privacy
}
