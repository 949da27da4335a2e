package lab

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
)

// AddIdleLinks gives the host pairs of links that lead nowhere, as containers do.
// The first of each pair has an address, and both are down.
func (h *Host) AddIdleLinks(pairs int) {
	h.lan.t.Helper()
	for range pairs {
		h.lan.check("add an idle link to "+h.Name, h.addIdlePair())
	}
}

// Churn adds such pairs in the background, with a pause after each. The channel is
// closed when the last is there. Until then, leave the host's links alone.
func (h *Host) Churn(pairs int, pause time.Duration) <-chan struct{} {
	done := make(chan struct{})
	h.lan.t.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		for range pairs {
			if err := h.addIdlePair(); err != nil {
				h.lan.t.Errorf("lab: add an idle link to %s: %v", h.Name, err)
				return
			}
			time.Sleep(pause)
		}
	}()
	return done
}

func (h *Host) addIdlePair() error {
	h.idlePairs++
	n := h.idlePairs
	attrs := netlink.NewLinkAttrs()
	attrs.Name = fmt.Sprintf("veth%da", n)
	veth := netlink.NewVeth(attrs)
	veth.PeerName = fmt.Sprintf("veth%db", n)
	if err := h.ns.netlink.LinkAdd(veth); err != nil {
		return err
	}
	address := netip.AddrFrom4([4]byte{198, 19, byte(n >> 8), byte(n)})
	return h.ns.netlink.AddrAdd(veth, netlinkAddress(netip.PrefixFrom(address, 32)))
}
