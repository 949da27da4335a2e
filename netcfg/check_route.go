package netcfg

import (
	"fmt"
	"net"
	"net/netip"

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
