package lab

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
)

// A Router is a host that forwards unicast between segments, and no multicast. It is the
// default route of every other host whose first link is on one of them, now or later.
type Router struct{ *Host }

// AddRouter adds a router between segments, each "eth0" or a name from [LAN.AddSegment].
// A segment can have only one.
func (l *LAN) AddRouter(name string, segments ...string) *Router {
	l.t.Helper()
	r := &Router{l.AddHostOn(segments[0], name)}
	for _, segment := range segments[1:] {
		r.Attach(segment)
	}
	r.SetSysctl("net.ipv4.ip_forward", "1")
	r.SetSysctl("net.ipv6.conf.all.forwarding", "1")
	for _, k := range r.links {
		if l.routers[k.segment] != nil {
			l.t.Fatalf("lab: %s has a router already", k.Device)
		}
		l.routers[k.segment] = k
	}
	for _, h := range l.hosts {
		if h.exists && !h.automatic {
			h.addDefaultRoutes()
		}
	}
	return r
}

// addDefaultRoutes points a host's first link at its segment's router, if it has one.
func (k *Link) addDefaultRoutes() {
	h := k.host
	h.lan.t.Helper()
	router := h.lan.routers[k.segment]
	if router == nil || router.host == h || k != h.links[0] {
		return
	}
	for _, via := range []netip.Addr{router.IPv4, router.IPv6} {
		route := &netlink.Route{LinkIndex: k.near().Attrs().Index, Gw: via.AsSlice()}
		k.check("add a default route by", h.ns.netlink.RouteReplace(route))
	}
}

// Crossed is how many octets the router has sent into all its segments, with their headers.
// For one segment, see [Link.Sent]. [LAN.Sent] counts these octets too.
func (r *Router) Crossed() (total uint64) {
	r.lan.t.Helper()
	for _, k := range r.links {
		total += k.Sent()
	}
	return total
}

// Hide puts a segment behind a NAT, in both IP versions. What its hosts send through the router
// gets the router's address and a random port, and only the answers to that get back in.
func (r *Router) Hide(segment string) {
	l := r.lan
	l.t.Helper()
	rules := l.newRuleset(r.ns, nftables.TableFamilyINet, "hide-"+segment)
	chain := rules.conn.AddChain(&nftables.Chain{
		Name: "translate", Table: rules.table,
		Type: nftables.ChainTypeNAT, Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	})
	translate := slices.Concat(byDevice(expr.MetaKeyIIFNAME, segment), match{&expr.Masq{FullyRandom: true}})
	rules.conn.AddRule(&nftables.Rule{Table: rules.table, Chain: chain, Exprs: translate})
	l.check("add a NAT (the kernel needs CONFIG_NFT_MASQ)", rules.conn.Flush())
	rules.drop(nftables.ChainHookForward, byDevice(expr.MetaKeyOIFNAME, segment), isUnasked())
}

// isUnasked holds for a packet that belongs to no exchange that has been let through.
func isUnasked() match {
	none := make([]byte, 4)
	known := binaryutil.NativeEndian.PutUint32(expr.CtStateBitESTABLISHED | expr.CtStateBitRELATED)
	return match{
		&expr.Ct{Register: 1, Key: expr.CtKeySTATE},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: known, Xor: none},
		&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: none},
	}
}

// ForgetTranslations drops the NAT's table, as a restart of the router would.
func (r *Router) ForgetTranslations() {
	r.lan.t.Helper()
	r.lan.check("empty the table of "+r.Name, r.ns.do(func() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) }))
}
