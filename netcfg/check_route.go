package netcfg

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// checkRoutes finds no fault in a pool's route: a socket that names its
// interface needs none. It matters to other programs, so it is reported.
func checkRoutes(ifi *net.Interface, pools []netip.Prefix, peers []netip.Addr) []Finding {
	var findings []Finding
	for _, pool := range pools {
		const harmless = ", which matters only to programs that name no interface"
		summary := fmt.Sprintf("%s is routed by %s", pool, ifi.Name)
		if r, err := routeTo(pool.Addr()); err != nil {
			summary = fmt.Sprintf("%s has no route%s", pool, harmless)
		} else if r.LinkIndex != ifi.Index {
			summary = fmt.Sprintf("%s is routed by %s%s", pool, linkName(r.LinkIndex), harmless)
		}
		findings = append(findings, Finding{Check: "route", Severity: OK, Summary: summary})
	}
	for _, peer := range peers {
		switch r, err := routeTo(peer); {
		case err != nil:
			findings = append(findings, Finding{"route", Warning, fmt.Sprintf("no route leads to the peer %s", peer),
				"it is on no attached subnet, and no router is set for it",
				fmt.Sprintf("ip route add %s via ROUTER dev %s", peer.WithZone(""), shellWord(ifi.Name))})
		case r.Type != unix.RTN_LOCAL && r.LinkIndex != ifi.Index:
			findings = append(findings, Finding{"route", Warning,
				fmt.Sprintf("the peer %s is reached by %s, but multicast uses %s", peer, linkName(r.LinkIndex), ifi.Name),
				"unless it is on both networks, it gets its data by unicast", fmt.Sprintf("ip route get %s", peer.WithZone(""))})
		}
	}
	return findings
}

// checkReversePath repeats the kernel's test (RFC 3704) for the senders that are
// sure to arrive by the link: the peers on its subnets, and any neighbour there.
func checkReversePath(ifi *net.Interface, addrs addressList, peers []netip.Addr) Finding {
	const check, off, strict = "rp_filter", 0, 1
	key := "net/ipv4/conf/" + ifi.Name + "/rp_filter"
	own, err := sysctl(key)
	all, allErr := sysctl("net/ipv4/conf/all/rp_filter")
	if err := errors.Join(err, allErr); err != nil {
		return Finding{check, Warning, "rp_filter could not be read", err.Error(), "sysctl " + shellWord(key)}
	}
	mode := max(own, all)
	if mode == off {
		return Finding{Check: check, Severity: OK, Summary: "rp_filter is off on " + ifi.Name}
	}
	for _, a := range addrs {
		if a.index != ifi.Index || !a.local.Is4() {
			continue
		}
		for _, sender := range append(slices.Clone(peers), a.local.Next(), a.local.Prev()) {
			if !a.subnet.Contains(sender) {
				continue
			}
			summary := fmt.Sprintf("the kernel discards datagrams from %s on %s, though a capture shows them", sender, ifi.Name)
			switch r, err := routeTo(sender); {
			case err != nil:
				return Finding{check, Fault, summary, "rp_filter is on, and no route leads back to the sender",
					fmt.Sprintf("ip route replace %s dev %s", sender, shellWord(ifi.Name))}
			case mode == strict && r.Type == unix.RTN_UNICAST && r.LinkIndex != ifi.Index:
				// The higher of the two settings applies, so loose overrides strict.
				return Finding{check, Fault, summary, "rp_filter is strict, and the route back to the sender leaves by " + linkName(r.LinkIndex),
					"sysctl -w " + shellWord(key+"=2")}
			}
		}
	}
	return Finding{Check: check, Severity: OK, Summary: fmt.Sprintf("rp_filter is %d on %s, and its neighbours pass it", mode, ifi.Name)}
}
