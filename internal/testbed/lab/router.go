package lab

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
)

// A Router is a host that forwards unicast between segments, and no multicast until
// [Router.RouteMulticast]. It is the default route of every other host whose first link
// is on one of them, now or later.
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
	r.Firewall(segment)
}

// Firewall lets into a segment only the answers to what its hosts have sent.
func (r *Router) Firewall(segment string) {
	r.lan.t.Helper()
	rules := r.lan.newRuleset(r.ns, nftables.TableFamilyINet, "firewall-"+segment)
	rules.drop(nftables.ChainHookForward, byDevice(expr.MetaKeyOIFNAME, segment), isUnasked())
}

// RouteMulticast floods each segment's multicast UDP into the others, unless its hop limit is 1.
// It copies frames, since a kernel may lack multicast routing, and so leaves the hop limit as it is.
func (r *Router) RouteMulticast() {
	l := r.lan
	l.t.Helper()
	const header, ipv4HopLimit, ipv6HopLimit = expr.PayloadBaseNetworkHeader, 8, 7
	rules := l.newRuleset(r.ns, nftables.TableFamilyNetdev, "multicast")
	for _, in := range r.links {
		chain := rules.conn.AddChain(&nftables.Chain{
			Name: in.Device, Table: rules.table, Device: in.Device,
			Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookIngress, Priority: nftables.ChainPriorityFilter,
		})
		for version, hopLimit := range map[byte]uint32{0x40: ipv4HopLimit, 0x60: ipv6HopLimit} {
			exprs := slices.Concat(isUDP(), toGroup(), masked(header, 0, 0xf0, version), match{
				&expr.Payload{DestRegister: 1, Base: header, Offset: hopLimit, Len: 1},
				&expr.Cmp{Register: 1, Op: expr.CmpOpGt, Data: []byte{1}},
			})
			for _, out := range r.links {
				if out != in {
					exprs = append(exprs, copyTo(out)...)
				}
			}
			rules.conn.AddRule(&nftables.Rule{Table: rules.table, Chain: chain, Exprs: exprs})
		}
	}
	l.check("route multicast (the kernel needs CONFIG_NFT_DUP_NETDEV)", rules.conn.Flush())
}

func copyTo(k *Link) []expr.Any {
	index := binaryutil.NativeEndian.PutUint32(uint32(k.near().Attrs().Index))
	return []expr.Any{&expr.Immediate{Register: 1, Data: index}, &expr.Dup{RegDev: 1, IsRegDevSet: true}}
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
