package lab

import (
	"net/netip"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Snooping describes a switch that forwards a group only to the ports that asked for it.
type Snooping struct {
	// Membership is how long a report holds: 260 s on a real switch. A second
	// or two suits a test.
	Membership time.Duration
	// Querier makes the switch ask often enough to keep memberships alive.
	// Without it a group passes after a join and stops when the report has
	// aged, unless a host sends queries.
	Querier bool
}

// Snoop makes the first segment's bridge snoop IGMPv3 and MLDv2, within a
// tenth of a second. It may be called again with other settings.
func (l *LAN) Snoop(s Snooping) {
	l.t.Helper()
	const response = 100 * time.Millisecond
	// Linux floods when it knows of no querier, so a switch without one is
	// modelled by a querier that asks once.
	interval := time.Hour
	if s.Querier {
		interval = s.Membership / 4
	}
	// Without an address of its own the bridge does not query in IPv6.
	own := netlinkAddress(netip.MustParsePrefix("fe80::ffff/64"))
	l.check("give the bridge an address", l.fabric.netlink.AddrReplace(l.bridges[0], own))
	ticks := func(d time.Duration) []byte { return nl.Uint64Attr(uint64(d / (10 * time.Millisecond))) }
	for _, a := range []struct {
		kind  int
		value []byte
	}{
		{unix.IFLA_BR_MCAST_SNOOPING, []byte{0}},
		{unix.IFLA_BR_MCAST_IGMP_VERSION, []byte{3}},
		{unix.IFLA_BR_MCAST_MLD_VERSION, []byte{2}},
		{unix.IFLA_BR_MCAST_MEMBERSHIP_INTVL, ticks(s.Membership)},
		{unix.IFLA_BR_MCAST_LAST_MEMBER_INTVL, ticks(response)},
		{unix.IFLA_BR_MCAST_QUERY_RESPONSE_INTVL, ticks(response)},
		{unix.IFLA_BR_MCAST_QUERY_INTVL, ticks(interval)},
		{unix.IFLA_BR_MCAST_STARTUP_QUERY_INTVL, ticks(interval)},
		{unix.IFLA_BR_MCAST_QUERIER, []byte{1}},
		{unix.IFLA_BR_MCAST_SNOOPING, []byte{1}},
	} {
		l.check("make the bridge snoop (the kernel needs CONFIG_BRIDGE_IGMP_SNOOPING)", l.setBridge(a.kind, a.value))
	}
}

// setBridge sets an attribute that the netlink library has no field for.
func (l *LAN) setBridge(kind int, value []byte) error {
	return l.fabric.do(func() error {
		request := nl.NewNetlinkRequest(unix.RTM_NEWLINK, unix.NLM_F_ACK)
		link := nl.NewIfInfomsg(unix.AF_UNSPEC)
		link.Index = int32(l.bridges[0].Attrs().Index)
		info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
		info.AddRtAttr(nl.IFLA_INFO_KIND, nl.NonZeroTerminated("bridge"))
		info.AddRtAttr(nl.IFLA_INFO_DATA, nil).AddRtAttr(kind, value)
		request.AddData(link)
		request.AddData(info)
		_, err := request.Execute(unix.NETLINK_ROUTE, 0)
		return err
	})
}
