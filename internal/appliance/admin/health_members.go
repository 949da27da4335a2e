package admin

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/appliance/config"
)

func (all *Findings) checkMembers(s *Status) {
	var gone, unseen []string
	for _, m := range s.Missing {
		if m.LastSeen.IsZero() {
			unseen = append(unseen, m.Name)
		} else {
			gone = append(gone, m.Name)
		}
	}
	if len(gone) > 0 {
		all.Warn(CheckMember, "missing from the cluster: "+list(gone),
			"start mapgw there, or mend the network to it; if it is retired, systemctl reload mapgw forgets it")
	}
	if len(unseen) > 0 {
		all.Warn(CheckMember, "listed in cluster.join, but not answering: "+list(unseen), "start mapgw there, or take it off the list and reload")
	}
	all.checkDomainNames(s)
}

// checkDomainNames finds a domain that only one member hosts, and whose name looks like a
// mistake: that member has no domain in common with any other, or lacks one of nearly that name.
func (all *Findings) checkDomainNames(s *Status) {
	hosts := map[string]int{}
	for _, m := range s.Cluster {
		for _, p := range m.Positions {
			hosts[p.Domain]++
		}
	}
	domains := slices.Sorted(maps.Keys(hosts))
	var strays []string
	for _, m := range s.Cluster {
		lone, others := m.divide(domains, hosts)
		apart := len(lone) == len(m.Positions)
		for _, name := range lone {
			meant := others
			if !apart {
				meant = slices.DeleteFunc(slices.Clone(others), func(other string) bool { return !config.Alike(name, other) })
			}
			if len(meant) > 0 {
				strays = append(strays, fmt.Sprintf("only %s hosts domain %s, while other members host %s", m.Name, name, list(meant)))
			}
		}
	}
	const mostShown = 5
	for _, stray := range strays[:min(len(strays), mostShown)] {
		all.Warn(CheckDomainName, stray, "if they are to be one conference, give [[domain]] the same name on each, and restart")
	}
}

// divide returns the domains that m alone hosts, and those that it does not host. One with
// an uplink of its own is neither, since its conference is elsewhere.
func (m Member) divide(domains []string, hosts map[string]int) (lone, others []string) {
	for _, name := range domains {
		switch p, hosted := m.position(name); {
		case !hosted:
			others = append(others, name)
		case hosts[name] == 1 && !p.Outside:
			lone = append(lone, name)
		}
	}
	return lone, others
}
