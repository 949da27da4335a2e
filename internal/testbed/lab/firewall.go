package lab

import (
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A firewall is inside the host. Unlike a fault in the bridge, it also stops
// the host's own multicast as that loops back, and it fails a send with EPERM.

// FirewallMulticastIn discards all multicast UDP that reaches the host.
func (h *Host) FirewallMulticastIn() {
	h.lan.t.Helper()
	h.blockMulticast(nftables.ChainHookInput)
}

// FirewallMulticastOut refuses all multicast UDP that the host sends.
func (h *Host) FirewallMulticastOut() {
	h.lan.t.Helper()
	h.blockMulticast(nftables.ChainHookOutput)
}

// FirewallIGMP discards the IGMP that reaches the host, which then answers no query.
func (h *Host) FirewallIGMP() {
	h.lan.t.Helper()
	h.block(nftables.ChainHookInput, isProtocol(unix.IPPROTO_IGMP))
}

// OpenFirewall removes the rules that the Firewall methods added.
func (h *Host) OpenFirewall() {
	h.lan.t.Helper()
	h.firewall.clear()
}

func (h *Host) blockMulticast(hook *nftables.ChainHook) {
	h.lan.t.Helper()
	const header, ipv4Destination, ipv6Destination = expr.PayloadBaseNetworkHeader, 16, 24
	h.block(hook, isUDP(), masked(header, 0, 0xf0, 0x40), masked(header, ipv4Destination, 0xf0, 0xe0))
	h.block(hook, isUDP(), masked(header, 0, 0xf0, 0x60), masked(header, ipv6Destination, 0xff, 0xff))
}

func (h *Host) block(hook *nftables.ChainHook, conditions ...match) {
	h.lan.t.Helper()
	if h.firewall == nil {
		h.firewall = h.lan.newRuleset(h.ns, nftables.TableFamilyINet, "lab")
	}
	h.firewall.drop(hook, conditions...)
}
