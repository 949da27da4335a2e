package netcfg

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Severity says how much a [Finding] matters.
type Severity string

// The severities.
const (
	OK Severity = "ok"
	// Warning marks what may cost speed, or may be a fault but cannot be shown to be.
	Warning Severity = "warning"
	// Fault marks what keeps multicast from working.
	Fault Severity = "fault"
)

// A Finding is the result of one check of the host.
type Finding struct {
	// Check is a stable name, such as "rp_filter".
	Check    string   `json:"check"`
	Severity Severity `json:"severity"`
	// Summary says what was found, and Cause why that is so or why it matters.
	Summary string `json:"summary"`
	Cause   string `json:"cause,omitempty"`
	// Fix is a shell command that mends it or, where none can, shows what to mend.
	Fix string `json:"fix,omitempty"`
}

// Needs describes the use that [Check] judges the host for.
type Needs struct {
	Interface string
	// Pools are the group addresses. They tell which IP versions matter.
	Pools []netip.Prefix
	// Peers, each HOST or HOST:PORT, are expected to send to the groups.
	Peers []string
	// ReceiveBuffer is the octets that a socket asks for. Zero leaves that check out.
	ReceiveBuffer int
}

func (n Needs) uses(ipv6 bool) bool {
	return slices.ContainsFunc(n.Pools, func(p netip.Prefix) bool { return p.Addr().Is6() == ipv6 })
}

// Check examines the link, its MTU and routes, and the sysctls that bear on
// multicast. It reports what is in order too. If rp_filter has discarded packets, Check
// listens for up to two seconds to name their sender, which needs CAP_NET_RAW.
func Check(ctx context.Context, n Needs) []Finding {
	ifi, addrs, state := checkLink(n)
	findings := []Finding{state}
	if ifi != nil {
		peers, _ := resolve(ctx, n.Peers, lookUpHost)
		findings = append(findings, checkMTU(ifi, n, peers))
		if state.Severity == OK && ifi.Flags&net.FlagLoopback == 0 {
			findings = append(findings, checkRoutes(ifi, n.Pools, peers)...)
			if n.uses(false) {
				findings = append(findings, checkReversePath(ctx, ifi, addrs, n.Pools, peers))
			}
		}
	}
	if n.ReceiveBuffer > 0 {
		findings = append(findings, checkBuffer(n.ReceiveBuffer))
	}
	if n.uses(false) {
		findings = append(findings, checkMemberships())
	}
	return findings
}

// Usable returns nil if multicast can use the interface now, or else why not.
func Usable(name string) error {
	if _, _, f := checkLink(Needs{Interface: name}); f.Severity != OK {
		return errors.New(f.Summary)
	}
	return nil
}

func checkLink(n Needs) (*net.Interface, addressList, Finding) {
	fault := func(summary, cause, fix string) Finding { return Finding{"interface", Fault, summary, cause, fix} }
	ifi, err := ByName(n.Interface)
	if err != nil {
		return nil, nil, fault(err.Error(), "the name is wrong, or the link has not been made yet", "ip -brief link")
	}
	addrs, err := listAddresses()
	if err != nil {
		return nil, nil, fault(err.Error(), "the kernel did not answer over netlink", "ip -brief address")
	}
	_, has4 := addrs.on(ifi.Index).firstUsable(netip.Addr.Is4)
	_, has6 := addrs.on(ifi.Index).firstUsable(netip.Addr.Is6)
	is := "interface " + ifi.Name
	dev := shellWord(ifi.Name)
	f := Finding{Check: "interface", Severity: OK, Summary: is + " is up and can multicast"}
	noAddress := func(kind string) Finding {
		return fault(is+" has no "+kind, "datagrams need a source address, and the link has been given none", "ip address add ADDRESS/LENGTH dev "+dev)
	}
	switch {
	case ifi.Flags&net.FlagUp == 0:
		f = fault(is+" is down", "it was never set up, or has been set down", "ip link set dev "+dev+" up")
	case ifi.Flags&net.FlagRunning == 0:
		f = fault(is+" has no carrier", "the cable is out, or the other end is down", "ethtool "+dev)
	case ifi.Flags&(net.FlagMulticast|net.FlagLoopback) == 0:
		f = fault(is+" has multicast turned off", "the link lacks the MULTICAST flag", "ip link set dev "+dev+" multicast on")
	case !has4 && !has6:
		f = noAddress("address")
	case !has4 && n.uses(false) && !n.uses(true):
		f = noAddress("IPv4 address")
	case !has6 && n.uses(true) && !n.uses(false):
		f = noAddress("IPv6 address")
	}
	return ifi, addrs, f
}

func checkMTU(ifi *net.Interface, n Needs, peers []netip.Addr) Finding {
	const leastIPv4, leastIPv6, ethernet = 576, 1280, 1500
	f := Finding{Check: "mtu", Severity: OK, Summary: fmt.Sprintf("%s has an MTU of %d", ifi.Name, ifi.MTU)}
	set := func(mtu int) string { return fmt.Sprintf("ip link set dev %s mtu %d", shellWord(ifi.Name), mtu) }
	for _, peer := range peers {
		if r, err := routeTo(peer); err == nil && r.LinkIndex == ifi.Index && r.MTU > 0 && r.MTU < ifi.MTU {
			f.Summary += fmt.Sprintf(", but the path to %s has %d", peer, r.MTU)
			f.Severity = Warning
			f.Cause = "multicast learns no path MTU, so full datagrams vanish while small ones pass"
			f.Fix = set(r.MTU)
			return f
		}
	}
	switch {
	case ifi.MTU < leastIPv6 && n.uses(true):
		f.Severity = Fault
		f.Cause = "IPv6 needs at least 1280, and the kernel turns it off below that"
		f.Fix = set(ethernet)
	case ifi.MTU < leastIPv4:
		f.Severity = Warning
		f.Cause = "below 576, headers take much of each datagram"
		f.Fix = set(ethernet)
	case ifi.MTU > ethernet && ifi.Flags&net.FlagLoopback == 0:
		f.Summary += "; every switch on the way must carry jumbo frames"
	}
	return f
}

// checkBuffer asks a socket, since not every namespace shows rmem_max.
func checkBuffer(want int) Finding {
	var got int
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		defer unix.Close(fd)
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, want)
	}
	if err == nil {
		got, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	}
	if err != nil {
		return Finding{"rmem_max", Warning, "the receive buffer could not be tried", err.Error(), "sysctl net.core.rmem_max"}
	}
	// The kernel doubles the request to pay for its own bookkeeping.
	got /= 2
	if got >= want {
		return Finding{Check: "rmem_max", Severity: OK, Summary: fmt.Sprintf("a socket gets the %d octets of receive buffer that it asks for", want)}
	}
	return Finding{"rmem_max", Warning, fmt.Sprintf("a socket that asks for %d octets of receive buffer gets %d", want, got),
		"net.core.rmem_max caps it, so bursts are lost sooner and senders must slow down",
		fmt.Sprintf("sysctl -w net.core.rmem_max=%d", want)}
}

func checkMemberships() Finding {
	const check = "igmp_max_memberships"
	limit, err := sysctl("net/ipv4/" + check)
	switch {
	case err != nil:
		return Finding{check, Warning, "the limit on groups per socket could not be read", err.Error(), "sysctl net.ipv4." + check}
	case limit < 1:
		return Finding{check, Fault, "no socket may join an IPv4 group", fmt.Sprintf("net.ipv4.%s is %d", check, limit), "sysctl -w net.ipv4." + check + "=20"}
	}
	return Finding{Check: check, Severity: OK, Summary: fmt.Sprintf("a socket may join %d groups, and more groups take more sockets", limit)}
}

func sysctl(path string) (int, error) {
	b, err := os.ReadFile("/proc/sys/" + path)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(b)))
}

// shellWord quotes an interface's name, which may hold almost any character.
func shellWord(s string) string {
	if strings.Trim(s, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./=") == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
