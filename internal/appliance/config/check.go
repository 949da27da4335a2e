package config

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// IsLoopback reports whether HOST[:PORT] is certain to stay on this machine. It
// looks no name up: the answer could differ by the time of the call.
func IsLoopback(hostport string) bool {
	host, _ := splitPeer(hostport)
	if a, err := netip.ParseAddr(host); err == nil {
		return a.IsLoopback()
	}
	return strings.EqualFold(host, "localhost")
}

// check finds the settings that are sound alone but not together.
func (r *reader) check() {
	r.checkListeners()
	r.checkMulticast()
	r.checkSecurity()
	r.checkTLS()
	r.checkCluster()
	r.checkHost()
	r.checkSelectors()
	for i := range r.Domains {
		r.checkDomain(i, &r.Domains[i])
	}
	for i := range r.Services {
		r.checkService(i)
	}
}

// A listener is a TCP address, and the key that sets it.
type listener struct {
	key     Key
	address string
}

func (r *reader) checkListeners() {
	listeners := []listener{
		{"listen.t123", r.Listen.T123}, {"listen.map", r.Listen.MAP}, {"listen.admin", r.Listen.Admin},
	}
	if r.Cluster.Enabled {
		gossip := listener{"cluster.port", ":" + strconv.Itoa(r.Cluster.Port)}
		if r.Cluster.Bind.IsValid() {
			gossip.address = netip.AddrPortFrom(r.Cluster.Bind, uint16(r.Cluster.Port)).String()
		}
		listeners = append(listeners, gossip)
	}
	listeners = append(listeners, r.serviceListeners()...)
	for i, first := range listeners {
		for _, second := range listeners[i+1:] {
			a := first
			b := second
			if r.lines[a.key] > r.lines[b.key] {
				a, b = b, a
			}
			if collide(a.address, b.address) {
				r.failf(b.key, "%q takes the same port as %s = %q", b.address, a.key, a.address)
			}
		}
	}
}

func collide(a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(a)
	hostB, portB, _ := net.SplitHostPort(b)
	wildcard := func(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }
	return portA == portB && portA != "" && portA != "0" && (hostA == hostB || wildcard(hostA) || wildcard(hostB))
}

func (r *reader) checkMulticast() {
	m := &r.Multicast
	for i, pool := range m.Groups {
		if j := slices.IndexFunc(m.Groups, func(p netip.Prefix) bool { return p.Addr().Is6() == pool.Addr().Is6() }); j < i {
			r.failf(Key("multicast.groups").at(i), "%s and %s are of one IP version; keep one of them", m.Groups[j], pool)
		}
	}
	distinct := func(a Key, portA int, b Key, portB int) {
		if r.lines[a] > r.lines[b] {
			a, b = b, a
		}
		if portA == portB && portA != 0 {
			r.failf(b, "UDP port %d is also %s", portA, a)
		}
	}
	distinct("multicast.port", m.Port, "multicast.report_port", m.ReportPort)
	if r.Cluster.Enabled {
		distinct("multicast.port", m.Port, "cluster.port", r.Cluster.Port)
		distinct("multicast.report_port", m.ReportPort, "cluster.port", r.Cluster.Port)
	}
}

func (r *reader) checkCluster() {
	if !r.Cluster.Enabled {
		return
	}
	if r.Listen.MAP == "" {
		r.failf("listen.map", "a gateway in a cluster must answer the MAP calls of the others; give it an address")
	}
	// With no protection the default listener is on loopback too, and checkSecurity has the advice.
	if k, what := r.gossipBeyondLoopback(); k != "" && r.Security.decided() && IsLoopback(r.Listen.MAP) {
		r.failf("listen.map", "%q is out of the other gateways' reach, yet %s = %q puts the cluster on the network", r.Listen.MAP, k, what)
	}
}

// gossipBeyondLoopback returns a setting that takes the cluster off this machine, if
// any does. Without one, gossip is on loopback if listen.map is.
func (r *reader) gossipBeyondLoopback() (k Key, setting string) {
	c := &r.Cluster
	switch i := slices.IndexFunc(c.Join, func(peer string) bool { return !IsLoopback(peer) }); {
	case !c.Enabled:
	case i >= 0:
		return Key("cluster.join").at(i), c.Join[i]
	case c.Advertise.IsValid() && !c.Advertise.IsLoopback():
		return "cluster.advertise", c.Advertise.String()
	case c.Bind.IsValid() && !c.Bind.IsLoopback():
		return "cluster.bind", c.Bind.String()
	case !c.Bind.IsValid() && r.Multicast.Interface != "" && r.Multicast.Interface != "lo":
		return "multicast.interface", r.Multicast.Interface
	}
	return "", ""
}

func (r *reader) checkHost() {
	needsInterface := func(k Key, asked bool) {
		if asked && r.Multicast.Interface == "" {
			r.failf(k, "the gateway changes no interface that it had to guess; name one in multicast.interface")
		}
	}
	needsInterface("host.link_up", r.Host.LinkUp)
	needsInterface("host.route", r.Host.Route)
	needsInterface("host.join", r.Host.Join != nil)
	needsInterface("host.querier", r.Host.Querier)
}

func (r *reader) checkSelectors() {
	owners := map[string]Key{}
	claim := func(k Key, selector string) {
		if first, taken := owners[selector]; taken {
			r.failf(k, "%q already selects a domain on line %d", formatOctets(selector), r.lines[first])
			return
		}
		owners[selector] = k
	}
	for i, d := range r.Domains {
		if d.Name == "" {
			r.failf(Key("domain").at(i), `it needs a name, such as name = "ops"`)
		} else {
			claim(DomainKey(i, "name"), d.Name)
		}
		for j, selector := range d.Selectors {
			claim(DomainKey(i, "selectors").at(j), selector)
		}
	}
}

func (r *reader) checkDomain(i int, d *Domain) {
	if d.UserData != "" && !d.HasUplink() {
		r.failf(DomainKey(i, "user_data"), "it is sent to the uplink, and this domain has none")
	}
	if d.MaxVersion != 0 && d.MinVersion > d.MaxVersion {
		r.failf(DomainKey(i, "min_version"), "%d is above max_version = %d", d.MinVersion, d.MaxVersion)
	}
	if d.LastID != 0 && d.FirstID > d.LastID {
		r.failf(DomainKey(i, "first_id"), "%d is above last_id = %d", d.FirstID, d.LastID)
	}
	if !d.Passthrough {
		return
	}
	if !d.HasUplink() {
		r.failf(DomainKey(i, "passthrough"), "it needs an uplink to pass calls to")
	} else if d.UserData != "" {
		r.failf(DomainKey(i, "user_data"), "a passthrough domain sends each caller's own user data; remove this key")
	}
	if d.AcceptHigher {
		r.failf(DomainKey(i, "accept_higher"), "a passthrough domain's higher provider is always its uplink; remove this key")
	}
	if d.RefuseAlone {
		r.failf(DomainKey(i, "refuse_alone"), "a passthrough domain never serves alone; remove this key")
	}
	for _, limit := range d.limits() {
		if limit.value.get() != nil {
			r.failf(DomainKey(i, limit.name), "a passthrough domain leaves its limits to the caller and the server; remove this key")
		}
	}
}
