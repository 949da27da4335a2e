package netcfg

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	rpFilterCheck = "rp_filter"
	// The values of rp_filter, other than loose.
	rpFilterOff, rpFilterStrict = 0, 1

	// overhearTime is twice the longest pause between a sender's probes.
	overhearTime = 2 * time.Second
	// mostOverheard bounds the senders whose routes are looked up.
	mostOverheard = 1024
)

// A reversePathFilter is the kernel's test of a link's senders (RFC 3704).
type reversePathFilter struct {
	ifi  *net.Interface
	key  string // of the link's sysctl
	mode int
}

// checkReversePath repeats the kernel's test for the senders that are sure to arrive by
// the link. If the kernel has discarded packets all the same, it listens for their sender.
func checkReversePath(ctx context.Context, ifi *net.Interface, addrs addressList, pools []netip.Prefix, peers []netip.Addr) Finding {
	key := "net/ipv4/conf/" + ifi.Name + "/rp_filter"
	own, err := sysctl(key)
	all, allErr := sysctl("net/ipv4/conf/all/rp_filter")
	if err := errors.Join(err, allErr); err != nil {
		return Finding{rpFilterCheck, Warning, "rp_filter could not be read", err.Error(), "sysctl " + shellWord(key)}
	}
	filter := reversePathFilter{ifi: ifi, key: key, mode: max(own, all)}
	if filter.mode == rpFilterOff {
		return Finding{Check: rpFilterCheck, Severity: OK, Summary: "rp_filter is off on " + ifi.Name}
	}
	for _, sender := range neighbours(addrs.on(ifi.Index), peers) {
		if f, discarded := filter.judge(sender); discarded {
			return f
		}
	}
	passed := Finding{Check: rpFilterCheck, Severity: OK, Summary: fmt.Sprintf("rp_filter is %d on %s, and its neighbours pass it", filter.mode, ifi.Name)}
	count := reversePathDiscards()
	if count == 0 {
		return passed
	}
	f, found, err := filter.overhear(ctx, pools)
	switch {
	case found:
		return f
	case filter.mode != rpFilterStrict:
		return passed // the count may date from when it was strict
	}
	evidence := "none of them sends to the groups now"
	if err != nil {
		evidence = "they could not be listened for: " + err.Error()
	}
	return Finding{rpFilterCheck, Warning, fmt.Sprintf("rp_filter is strict on %s, and this host has discarded %d packets by it", ifi.Name, count),
		"the route back to their senders leaves by another link than they came by; " + evidence, filter.loosen()}
}

// neighbours returns senders on a link's IPv4 subnets: the peers there, the next
// addresses, and one from each part that has a route of its own.
func neighbours(own addressList, peers []netip.Addr) (senders []netip.Addr) {
	own = own.where(func(a address) bool { return a.local.Is4() })
	onSubnet := func(sender netip.Addr) bool {
		return slices.ContainsFunc(own, func(a address) bool { return a.subnet.Contains(sender) })
	}
	senders = slices.Clone(peers)
	for _, a := range own {
		senders = append(senders, a.local.Next(), a.local.Prev())
	}
	// Without the routes, the rest is still worth checking.
	routes, _ := listRoutes(netlink.FAMILY_V4, func(r netlink.Route) bool { return onSubnet(toPrefix(r.Dst).Addr()) })
	for _, r := range routes {
		part := toPrefix(r.Dst)
		if part.IsSingleIP() {
			senders = append(senders, part.Addr())
		} else {
			senders = append(senders, part.Addr().Next())
		}
	}
	return slices.DeleteFunc(senders, func(sender netip.Addr) bool { return !onSubnet(sender) })
}

func (p reversePathFilter) judge(sender netip.Addr) (f Finding, discarded bool) {
	summary := fmt.Sprintf("the kernel discards datagrams from %s on %s, though a capture shows them", sender, p.ifi.Name)
	switch r, err := routeTo(sender); {
	case err != nil:
		return Finding{rpFilterCheck, Fault, summary, "rp_filter is on, and no route leads back to the sender",
			fmt.Sprintf("ip route replace %s dev %s", sender, shellWord(p.ifi.Name))}, true
	case p.mode == rpFilterStrict && r.Type == unix.RTN_UNICAST && r.LinkIndex != p.ifi.Index:
		return Finding{rpFilterCheck, Fault, summary, "rp_filter is strict, and the route back to the sender leaves by " + linkName(r.LinkIndex),
			p.loosen()}, true
	}
	return Finding{}, false
}

// loosen sets the link's value, since the higher of it and the host's applies.
func (p reversePathFilter) loosen() string { return "sysctl -w " + shellWord(p.key+"=2") }

// overhear judges those who send to the pools for a while, until it finds one that is discarded.
func (p reversePathFilter) overhear(ctx context.Context, pools []netip.Prefix) (f Finding, found bool, err error) {
	const classMask, classD = 0xf0, 0xe0
	tap, err := openTap(p.ifi, tapSpec{etherType: unix.ETH_P_IP, filter: octetFilter(ipv4Destination, classMask, classD, ipv4HeaderLength)})
	if err != nil {
		return Finding{}, false, err
	}
	defer tap.Close()
	ctx, cancel := context.WithTimeout(ctx, overhearTime)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = tap.Close() })()
	judged := map[netip.Addr]bool{}
	header := make([]byte, ipv4HeaderLength)
	for len(judged) < mostOverheard {
		n, err := tap.Read(header)
		if ctx.Err() != nil {
			break
		}
		if err != nil {
			return Finding{}, false, err
		}
		sender := netip.AddrFrom4([4]byte(header[ipv4Source:]))
		group := netip.AddrFrom4([4]byte(header[ipv4Destination:]))
		ours := slices.ContainsFunc(pools, func(pool netip.Prefix) bool { return pool.Contains(group) })
		if n < len(header) || !ours || judged[sender] {
			continue
		}
		judged[sender] = true
		if f, discarded := p.judge(sender); discarded {
			return f, true, nil
		}
	}
	return Finding{}, false, nil
}

// reversePathDiscards returns the kernel's count for all links, or zero if it gives none.
func reversePathDiscards() uint64 {
	text, _ := os.ReadFile("/proc/thread-self/net/netstat")
	// A line of names is followed by a line of their values.
	lines := strings.Split(string(text), "\n")
	for i := 0; i+1 < len(lines); i += 2 {
		column := slices.Index(strings.Fields(lines[i]), "IPReversePathFilter")
		if values := strings.Fields(lines[i+1]); column >= 0 && column < len(values) {
			count, _ := strconv.ParseUint(values[column], 10, 64)
			return count
		}
	}
	return 0
}
