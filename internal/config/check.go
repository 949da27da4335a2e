package config

import (
	"net"
	"net/netip"
	"strings"
)

// IsLoopback reports whether HOST:PORT is certain to stay on this machine. It
// looks no name up: the answer could differ by the time of the call.
func IsLoopback(hostport string) bool {
	host, _, _ := net.SplitHostPort(hostport)
	if a, err := netip.ParseAddr(host); err == nil {
		return a.IsLoopback()
	}
	return strings.EqualFold(host, "localhost")
}

// check finds the settings that are sound alone but not together.
func (r *reader) check() {
	r.checkListeners()
	r.checkSecurity()
	r.checkSelectors()
	for i := range r.Domains {
		r.checkDomain(i, &r.Domains[i])
	}
}

func (r *reader) checkListeners() {
	listeners := []struct {
		key     Key
		address string
	}{{"listen.t123", r.Listen.T123}, {"listen.map", r.Listen.MAP}, {"listen.admin", r.Listen.Admin}}
	for i, first := range listeners {
		for _, second := range listeners[i+1:] {
			a, b := first, second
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

func (r *reader) checkSecurity() {
	if r.has("security.allow") && r.Security.Allow == nil {
		r.failf("security.allow", `an empty list admits no terminal; name a subnet, or set listen.t123 = ""`)
	}
	if r.Security.Insecure {
		return
	}
	const advice = "and MAP is neither authenticated nor encrypted; on a network that you trust, set insecure = true under [security]"
	// Multicast needs no rule of its own: that of a loopback connection stays on loopback.
	if r.Listen.MAP != "" && !IsLoopback(r.Listen.MAP) {
		r.failf("listen.map", "%q reaches beyond loopback, %s", r.Listen.MAP, advice)
	}
	for i, d := range r.Domains {
		if d.Uplink.Scheme == "map" && !IsLoopback(d.Uplink.HostPort) {
			r.failf(DomainKey(i, "uplink"), "%q reaches beyond loopback, %s", d.Uplink, advice)
		}
	}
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
	for _, limit := range d.limits() {
		if limit.value.get() != nil {
			r.failf(DomainKey(i, limit.name), "a passthrough domain leaves its limits to the caller and the server; remove this key")
		}
	}
}
