package admin

import (
	"fmt"
	"net/netip"
	"slices"
)

const silenceFix = "sudo mapgw doctor on those hosts and this one, then mapgw probe: a firewall or a switch drops multicast. " +
	"If the network carries none, set multicast.enabled = false"

// checkBeacons finds the members with which multicast should work and does not. It needs no
// data to flow, and sees through a relay that hides the trouble from the paths.
func (all *Findings) checkBeacons(s *Status) {
	var unheard, deaf []string
	for _, m := range s.Cluster {
		if !s.Local.sharesSubnet(m.Gossip) {
			continue
		}
		if m.Silence.From {
			unheard = append(unheard, m.Name)
		}
		if m.Silence.To {
			deaf = append(deaf, m.Name)
		}
	}
	switch {
	case len(unheard) > 0 && slices.Equal(unheard, deaf):
		all.Warn(CheckMulticast, fmt.Sprintf("no multicast passes between this gateway and %s, on the same subnet", list(deaf)), silenceFix)
		return
	case len(unheard) > 0:
		all.Warn(CheckMulticast, fmt.Sprintf("this gateway hears no multicast from %s, on the same subnet", list(unheard)), silenceFix)
	}
	if len(deaf) > 0 {
		all.Warn(CheckMulticast, fmt.Sprintf("this gateway's multicast does not reach %s, on the same subnet", list(deaf)), silenceFix)
	}
}

func (l Local) sharesSubnet(member netip.Addr) bool {
	return slices.ContainsFunc(l.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(member) && subnet.Contains(l.Gossip) })
}

// relayConnections counts a domain's connections that have no multicast by design: a relay's upward one.
func (s *Status) relayConnections(d *Domain) (n int) {
	for _, m := range s.Cluster {
		p, _ := m.position(d.Name)
		if p.Relay && (m.Name == s.Name || p.Parent == s.Name) {
			n++
		}
	}
	return n
}
