package admin

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	mapnet "github.com/mapgw/mapgw/map"
)

// A Symptom is why a flow comes by unicast, from the least grave to the most.
type Symptom int

// The symptoms.
const (
	Sound    Symptom = iota
	Unproven         // it has a group, and has never left unicast
	Slow
	Lossy
	Stopped
)

// symptomOf reads the reasons that the island's autotune gives for a path.
func symptomOf(reason string) Symptom {
	switch {
	case strings.Contains(reason, "stopped"):
		return Stopped
	case strings.Contains(reason, "loses"):
		return Lossy
	case strings.Contains(reason, "too slow"):
		return Slow
	case strings.Contains(reason, "not proven"):
		return Unproven
	}
	return Sound
}

// Symptom judges the way by which a flow reaches this gateway.
func (d *Domain) Symptom(f mapnet.FlowStatus) Symptom {
	s := symptomOf(f.Reason)
	notOffered := s == Unproven && !d.hasGroup(f)
	if f.Path != mapnet.Unicast || notOffered {
		return Sound
	}
	return s
}

func (d *Domain) hasGroup(f mapnet.FlowStatus) bool {
	first, _ := slices.BinarySearchFunc(d.Groups, f, func(g mapnet.GroupStatus, f mapnet.FlowStatus) int { return cmp.Compare(g.Channel, f.Channel) })
	for _, g := range d.Groups[first:] {
		if g.Channel != f.Channel {
			break
		}
		if g.Unreliable == f.Unreliable && !g.Disabled {
			return true
		}
	}
	return false
}

// meantForGroup reports whether a flow should go on from here by multicast. Uniform data
// on its way up never does.
func (d *Domain) meantForGroup(f mapnet.FlowStatus) bool {
	rising := f.Uniform && f.Sender != 0
	return !rising && d.hasGroup(f)
}

func (l Local) onLAN(peer string) bool {
	return slices.ContainsFunc(l.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(addressOf(peer)) })
}

var symptomFixes = map[Symptom]string{
	Unproven: "sudo mapgw doctor here and at the sender, then mapgw probe: a firewall, a switch or an MTU drops the datagrams",
	Slow:     "use a cable, or lift the port's limit on multicast",
	Lossy:    "mapgw probe: look for a slow port, a smaller MTU, storm control or Wi-Fi",
	Stopped:  "sudo mapgw doctor --listen 130s: look for a new firewall rule, or a snooping switch with no querier",
}

func (all *Findings) checkPaths(s *Status, d *Domain) {
	l := s.Local
	if !l.Multicast || d.Passthrough {
		return
	}
	all.checkArbitration(s, d)
	all.checkReception(d, l)
	if l.Sends {
		all.checkSending(d, l)
	}
}

// checkArbitration lets single peers be, which may have multicast turned off.
func (all *Findings) checkArbitration(s *Status, d *Domain) {
	near := 0
	for _, c := range d.Connections {
		if c.Scheme == "map" && s.Local.onLAN(c.Peer) {
			near++
		}
	}
	if !slices.ContainsFunc(d.Peers, hasMulticast) && near > s.relayConnections(d) {
		all.Warn(CheckMulticast, fmt.Sprintf("domain %s: no MAP connection has agreed on multicast, so all data goes by unicast", d.Name),
			"sudo mapgw doctor at both ends: each needs multicast.enabled, and an interface with an address of the same IP version")
	}
}

func (all *Findings) checkReception(d *Domain, l Local) {
	worst := Sound
	var example mapnet.FlowStatus
	for _, f := range d.Flows {
		s := d.Symptom(f)
		beyondReach := s == Unproven && !l.onLAN(f.From)
		if s > worst && !beyondReach {
			worst = s
			example = f
		}
	}
	if worst != Sound {
		all.Warn(CheckPath, fmt.Sprintf("domain %s: channel %d comes by unicast: %s", d.Name, example.Channel, example.Reason), symptomFixes[worst])
	}
}

func (all *Findings) checkSending(d *Domain, l Local) {
	heard := func(to mapnet.PeerStatus) bool { return to.Path == mapnet.Multicast }
	able := d.multicastPeers()
	near := func(to mapnet.PeerStatus) bool { return able[to.Peer] && l.onLAN(to.Peer) }
	for _, f := range d.Flows {
		if f.Path != mapnet.Local || slices.ContainsFunc(f.To, heard) || !slices.ContainsFunc(f.To, near) {
			continue
		}
		if d.meantForGroup(f) {
			all.Warn(CheckMulticast, fmt.Sprintf("domain %s: no neighbour takes this gateway's multicast on channel %d", d.Name, f.Channel), symptomFixes[Unproven])
			return
		}
		if f.Reason != "" && !f.Proxy {
			all.Warn(CheckMulticast, fmt.Sprintf("domain %s: channel %d gets no group: %s", d.Name, f.Channel, f.Reason),
				"sudo mapgw doctor; check multicast.groups and limits.groups")
			return
		}
	}
}
