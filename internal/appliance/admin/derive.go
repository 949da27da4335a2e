package admin

import (
	"cmp"
	"net"
	"net/netip"
	"slices"

	mapnet "github.com/mapgw/mapgw/map"
)

// Derive fills in the fields that follow from the others. A Source calls it last.
func (s *Status) Derive() {
	s.Members = nil
	for _, m := range s.Cluster {
		s.Members = append(s.Members, m.Name)
	}
	if len(s.Members) == 0 {
		s.Members = []string{s.Name}
	}
	for i := range s.Domains {
		d := &s.Domains[i]
		for _, m := range s.Cluster {
			if p, ok := m.position(d.Name); ok && m.Name == s.Name {
				p.Error = d.Position.Error
				d.Position = p
			}
		}
		d.describeConnections()
		s.nameConnections(d)
		d.Slowest = Backlog{}
		for _, c := range d.Connections {
			if c.Backlog > d.Slowest.Bytes {
				d.Slowest = Backlog{c.Peer, c.Gateway, c.Backlog}
			}
		}
		d.NetSavedBytes = int64(d.Counters.SavedBytes - d.Counters.MulticastBytes - d.Counters.RepairBytes)
	}
	s.Findings = s.diagnose()
}

func (m Member) position(domain string) (Position, bool) {
	i := slices.IndexFunc(m.Positions, func(s DomainPosition) bool { return s.Domain == domain })
	if i < 0 {
		return Position{}, false
	}
	return m.Positions[i].Position, true
}

func (d *Domain) describeConnections() {
	// A peer is a key of unacknowledged if it has any flow, in either direction.
	unacknowledged := map[string]int64{}
	for _, f := range d.Flows {
		unacknowledged[f.From] += 0
		for _, to := range f.To {
			unacknowledged[to.Peer] += to.Unacknowledged
		}
	}
	paths := map[string]mapnet.Path{}
	for _, p := range d.Peers {
		paths[p.Peer] = p.Path
		if _, busy := unacknowledged[p.Peer]; !busy && hasMulticast(p) {
			paths[p.Peer] = idle
		}
	}
	d.Connections = make([]Connection, len(d.MCS.Connections))
	for i, c := range d.MCS.Connections {
		d.Connections[i] = Connection{
			ConnectionStatus: c,
			Path:             cmp.Or(paths[c.Peer], mapnet.Unicast),
			Backlog:          max(c.Queued, unacknowledged[c.Peer]),
		}
	}
}

// hasMulticast reports whether a connection's two ends have a multicast protocol in common.
func hasMulticast(p mapnet.PeerCounters) bool { return p.Interface != "" }

// multicastPeers returns the neighbours whose connections have that.
func (d *Domain) multicastPeers() map[string]bool {
	peers := map[string]bool{}
	for _, p := range d.Peers {
		peers[p.Peer] = hasMulticast(p)
	}
	return peers
}

// nameConnections goes by addresses, since MCS gives providers no names. Where several
// gateways below this one share an address, their connections stay nameless.
func (s *Status) nameConnections(d *Domain) {
	below := s.children(d.Name)
	for i := range d.Connections {
		switch c := &d.Connections[i]; {
		case c.Upward:
			c.Gateway = d.Position.Parent
		case c.Scheme == "map" && len(below[addressOf(c.Peer)]) == 1:
			c.Gateway = below[addressOf(c.Peer)][0]
		}
	}
}

// children returns the members directly below this gateway, by their address.
func (s *Status) children(domain string) map[netip.Addr][]string {
	below := map[netip.Addr][]string{}
	for _, m := range s.Cluster {
		if p, _ := m.position(domain); p.Parent == s.Name && m.Address.IsValid() {
			at := m.Address.Addr().Unmap().WithZone("")
			below[at] = append(below[at], m.Name)
		}
	}
	return below
}

func addressOf(peer string) netip.Addr {
	at, _ := netip.ParseAddr(hostOf(peer))
	return at.Unmap().WithZone("")
}

func hostOf(hostport string) string {
	if host, _, err := net.SplitHostPort(hostport); err == nil {
		return host
	}
	return hostport
}
