//go:build system

package nft_test

import (
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/appliance/doctor/nft"
	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

// The rules are loaded by the real nft and iptables, so they have the form that hosts have.
func TestJudge(t *testing.T) {
	const pass, drop, either = nft.Passed, nft.Dropped, nft.Passed | nft.Dropped
	input := func(policy, rules, rest string) string {
		return "nft -f - <<EOF\ntable inet f {\n" + rest + "\nchain in { type filter hook input priority 0; policy " + policy + ";\n" + rules + "\n}\n}\nEOF\n"
	}
	// For TCP 1504, multicast to UDP 1504, an IGMP query and an MLD query.
	type outcomes [4]nft.Outcome
	for name, c := range map[string]struct {
		script string
		want   outcomes
	}{
		"none":     {"true", outcomes{pass, pass, pass, pass}},
		"closed":   {input("drop", "iif lo accept\nct state established,related accept", ""), outcomes{drop, drop, drop, drop}},
		"packaged": {input("drop", `include "../../../../systemd/mapgw.nft"`, ""), outcomes{pass, pass, pass, pass}},
		"sets": {input("drop", "tcp dport { 22, 1500-1503, 1505-1600 } accept\nudp dport { 53, 1500-1510 } accept\nip protocol != { tcp, udp } accept", ""),
			outcomes{drop, pass, pass, drop}},
		"verdict maps": {input("drop", "ct state vmap { established : accept, invalid : drop }\niifname vmap { lo : accept, eth0 : jump lan }",
			"chain lan { ip saddr 198.18.0.0/24 tcp dport 1000-2000 accept; meta l4proto udp return; meta pkttype multicast accept; }"),
			outcomes{pass, drop, pass, pass}},
		"reject":        {input("accept", "iifname \"eth*\" ip daddr 224.0.0.0/4 reject", ""), outcomes{pass, drop, drop, pass}},
		"next header":   {input("drop", "ip6 nexthdr icmpv6 accept\nfib daddr type local accept", ""), outcomes{pass, drop, drop, drop}},
		"unknowable":    {input("drop", "udp dport 1504 limit rate 1/second accept\nip protocol tcp meta mark 1 accept", ""), outcomes{either, either, drop, drop}},
		"concatenation": {input("drop", "ip saddr . tcp dport { 198.18.0.2 . 1504 } accept", ""), outcomes{either, drop, drop, drop}},
		"two chains": {input("accept", "accept", "chain early { type filter hook prerouting priority 0; udp dport 1504 drop; }"),
			outcomes{pass, drop, pass, pass}},
		"iptables": {`set -e; iptables-nft -P INPUT DROP; iptables-nft -N other
			iptables-nft -A INPUT -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
			iptables-nft -A INPUT -m conntrack --ctstate INVALID -j DROP
			iptables-nft -A INPUT -j other
			iptables-nft -A other -m addrtype --dst-type LOCAL -j RETURN
			iptables-nft -A other -p udp -m addrtype --dst-type MULTICAST -j REJECT
			iptables-nft -A INPUT -p tcp --syn --dport 1503:1504 -j ACCEPT
			iptables-nft -A INPUT -p udp --dport 1504 -j ACCEPT
			ip6tables-nft -P INPUT DROP; ip6tables-nft -A INPUT -p icmpv6 --icmpv6-type 130 -j ACCEPT`, outcomes{pass, drop, drop, pass}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := lab.New(t).AddHost("a")
			if _, err := h.Output(exec.Command("sh", "-c", c.script)); err != nil {
				t.Fatal(err)
			}
			var rules *nft.Ruleset
			var err error
			h.Do(func() { rules, err = nft.Read() })
			if err != nil {
				t.Fatal(err)
			}
			for i, p := range samples(h.Interface("eth0")) {
				got, chain := rules.Judge(p)
				if got != c.want[i] || (got == pass) != (chain == "") {
					t.Errorf("protocol %d: got %d in %q, want %d", p.Protocol, got, chain, c.want[i])
				}
				// The chain has the name that nft knows.
				if _, err := h.Output(exec.Command("nft", strings.Fields("list chain "+chain)...)); chain != "" && err != nil {
					t.Error(err)
				}
			}
		})
	}
}

func samples(ifi *net.Interface) []nft.Packet {
	ip := netip.MustParseAddr
	peer := ip("198.18.0.2")
	return []nft.Packet{
		{Interface: ifi, From: peer, To: ip("198.18.0.1"), Protocol: unix.IPPROTO_TCP, Port: 1504},
		{Interface: ifi, From: peer, To: ip("239.192.0.1"), Protocol: unix.IPPROTO_UDP, Port: 1504},
		{Interface: ifi, From: peer, To: ip("224.0.0.1"), Protocol: unix.IPPROTO_IGMP, Type: 0x11},
		{Interface: ifi, From: ip("fe80::2"), To: ip("ff02::1"), Protocol: unix.IPPROTO_ICMPV6, Type: 130},
	}
}
