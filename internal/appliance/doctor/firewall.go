package doctor

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/appliance/doctor/nft"
	"github.com/mapgw/mapgw/netcfg"
)

// A need is traffic that the firewall must pass.
type need struct {
	what   string
	packet nft.Packet
	rule   string          // the nftables match for it
	lack   netcfg.Severity // of its being dropped
}

// checkFirewall follows a sample of each kind of traffic through the host's rules.
func (e *exam) checkFirewall() {
	if !e.onLAN() {
		return
	}
	for _, file := range []string{"ip_tables_names", "ip6_tables_names"} {
		if names, _ := os.ReadFile("/proc/thread-self/net/" + file); slices.Contains(strings.Fields(string(names)), "filter") {
			e.add("firewall", netcfg.Warning, "rules of the legacy iptables were not checked", "only nftables and iptables-nft can be read", "iptables-legacy -S; ip6tables-legacy -S")
			break
		}
	}
	rules, err := nft.Read()
	if errors.Is(err, unix.EPERM) {
		e.add("firewall", netcfg.Warning, "the firewall was not checked", "reading its rules needs CAP_NET_ADMIN", e.asRoot())
		return
	} else if err != nil {
		e.add("firewall", netcfg.Warning, "the firewall was not checked", err.Error(), "nft list ruleset")
		return
	}
	var passed []string
	for _, n := range e.needs() {
		outcome, chain := rules.Judge(n.packet)
		fix := fmt.Sprintf("nft insert rule %s %s accept", chain, n.rule)
		switch {
		case outcome == nft.Passed:
			passed = append(passed, n.what)
		case n.rule == "" && outcome == nft.Dropped:
			e.add("firewall", n.lack, "the firewall drops "+n.what, "multicast.report_port is not set, so no rule can name the port",
				"editor "+e.file()+"  # set report_port = 1507 under [multicast], and open that UDP port")
		case outcome == nft.Dropped:
			e.add("firewall", n.lack, "the firewall drops "+n.what, "chain "+chain+" does not accept it", fix)
		default:
			e.add("firewall", netcfg.Warning, "the firewall may drop "+n.what, "in chain "+chain+" that turns on more than the packet", "nft list chain "+chain)
		}
	}
	if len(passed) > 0 {
		e.ok("firewall", "the host's rules pass "+strings.Join(passed, ", "))
	}
}

func (e *exam) needs() []need {
	const anyPort, igmpQuery, mldQuery = 49999, 0x11, 130
	self, peer := e.ends()
	unicast := nft.Packet{Interface: e.choice.Interface, From: peer, To: self}
	var needs []need
	for _, p := range e.ports() {
		n := need{fmt.Sprintf("%s (%s)", p, p.key), unicast, fmt.Sprintf("%s dport %d", p.protocol(), p.number), netcfg.Fault}
		n.packet.Protocol = unix.IPPROTO_TCP
		n.packet.Port = p.number
		if p.udp {
			n.packet.Protocol = unix.IPPROTO_UDP
		}
		switch {
		case p.addr.IsLoopback() || p.key == "listen.admin":
			continue
		case p.shared && e.pool().Addr().Is4() != self.Is4():
			continue
		case p.shared:
			n.what = fmt.Sprintf("multicast to %s", p)
			n.packet.To = e.pool().Addr().Next()
			out := n
			out.what = "outgoing multicast"
			out.packet.Outgoing = true
			out.packet.From = self
			needs = append(needs, out)
		case p.key == "listen.t123":
			n.lack = netcfg.Warning // its terminals may all be on this host
		}
		needs = append(needs, n)
	}
	if e.cfg.Multicast.ReportPort == 0 {
		n := need{"receivers' reports", unicast, "", netcfg.Fault}
		n.packet.Protocol = unix.IPPROTO_UDP
		n.packet.Port = anyPort
		needs = append(needs, n)
	}
	query := need{"IGMP queries", unicast, "ip protocol igmp", netcfg.Fault}
	query.packet.Protocol = unix.IPPROTO_IGMP
	query.packet.Type = igmpQuery
	query.packet.To = netip.MustParseAddr("224.0.0.1")
	if self.Is6() {
		query.what = "MLD queries"
		query.rule = "icmpv6 type mld-listener-query"
		query.packet.Protocol = unix.IPPROTO_ICMPV6
		query.packet.Type = mldQuery
		query.packet.From = netip.MustParseAddr("fe80::1")
		query.packet.To = netip.IPv6LinkLocalAllNodes()
	}
	return append(needs, query)
}

// ends gives the addresses for the samples, in the preferred pool's IP version if
// the link has it: this host's, and a listed peer's or else a neighbour's.
func (e *exam) ends() (self, peer netip.Addr) {
	self = e.choice.Address
	var subnet netip.Prefix
	addrs, _ := e.choice.Interface.Addrs()
	for _, a := range addrs {
		p, err := netip.ParsePrefix(a.String())
		usable := err == nil && p.Addr().Is4() == e.pool().Addr().Is4() && !p.Addr().IsLinkLocalUnicast()
		preferred := !subnet.IsValid() || p.Addr() == e.choice.Address
		if usable && preferred {
			self = p.Addr()
			subnet = p
		}
	}
	for _, listed := range e.cfg.Peers() {
		a, err := netip.ParseAddr(strings.Trim(listed, "[]"))
		if ap, portErr := netip.ParseAddrPort(listed); portErr == nil {
			a = ap.Addr()
			err = nil
		}
		if err == nil && a != self && subnet.Contains(a) {
			return self, a
		}
	}
	if subnet.Contains(self.Next().Next()) {
		return self, self.Next()
	}
	return self, self.Prev()
}
