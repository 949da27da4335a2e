package lab

import (
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Shape limits what the host sends, with a token bucket that is
// 32 KiB deep and queues for up to 50 ms.
func (k *Link) Shape(bitsPerSecond uint64) {
	k.host.lan.t.Helper()
	k.check("shape", k.host.ns.netlink.QdiscReplace(bucket(k.near(), bitsPerSecond)))
}

// SlowPort limits what the bridge passes to the host, with the same bucket as
// Shape. What does not fit the queue is lost, and no sender is told.
func (k *Link) SlowPort(bitsPerSecond uint64) {
	k.host.lan.t.Helper()
	k.forwardCopies()
	k.check("slow the port of", k.host.lan.fabric.netlink.QdiscReplace(bucket(k.far(), bitsPerSecond)))
}

// forwardCopies makes the bridge promiscuous, so that it forwards copies. A packet itself is
// still charged to its sender's socket, which would hold TCP to a few packets in a queue.
func (k *Link) forwardCopies() {
	k.host.lan.t.Helper()
	k.check("copy the packets for", k.host.lan.fabric.netlink.SetPromiscOn(k.bridge))
}

func bucket(link netlink.Link, bitsPerSecond uint64) netlink.Qdisc {
	const depth = 32 << 10
	const queuesPerSecond = 20
	rate := bitsPerSecond / 8
	return &netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       rate,
		Buffer:     netlink.Xmittime(rate, depth),
		Limit:      uint32(rate/queuesPerSecond + depth),
	}
}

// SlowMulticast limits what the bridge passes to the host, as Wi-Fi does: multicast and
// unicast each have a rate, in bits a second, and a queue of their own. That of multicast
// holds 300 ms, and that of unicast 50 ms. It may be called once for a link.
func (k *Link) SlowMulticast(multicast, unicast uint64) {
	k.host.lan.t.Helper()
	k.forwardCopies()
	handle := k.host.lan.fabric.netlink
	port := k.far().Attrs().Index
	const unicastClass, multicastClass = 1, 2
	root := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: port, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT})
	root.Defcls = unicastClass
	k.check("use sch_htb on the port of", handle.QdiscReplace(root))
	k.addClass(unicastClass, unicast, 50*time.Millisecond)
	k.addClass(multicastClass, multicast, 300*time.Millisecond)

	// Offsets count from the IP header. This word ends with the first two octets of the
	// Ethernet destination, the first of which has the group bit.
	groupBit := netlink.TcU32Key{Off: -16, Mask: 0x0100, Val: 0x0100}
	k.check("use cls_u32 on the port of", handle.FilterAdd(&netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: port, Parent: root.Handle, Priority: 1, Protocol: unix.ETH_P_ALL},
		ClassId:     netlink.MakeHandle(1, multicastClass),
		Sel:         &netlink.TcU32Sel{Flags: netlink.TC_U32_TERMINAL, Keys: []netlink.TcU32Key{groupBit}},
	}))
}

// addClass gives the port's root a class with a rate and a queue.
func (k *Link) addClass(number uint16, bitsPerSecond uint64, queue time.Duration) {
	k.host.lan.t.Helper()
	handle := k.host.lan.fabric.netlink
	port := k.far().Attrs().Index
	id := netlink.MakeHandle(1, number)
	// The class only sorts. A bucket below it sets the rate, and counts its queue in octets.
	const unlimited = 10e9
	k.check("add a class to the port of", handle.ClassAdd(netlink.NewHtbClass(
		netlink.ClassAttrs{LinkIndex: port, Handle: id, Parent: netlink.MakeHandle(1, 0)},
		netlink.HtbClassAttrs{Rate: unlimited, Buffer: 1 << 20, Cbuffer: 1 << 20, Quantum: MTU},
	)))
	rate := bitsPerSecond / 8
	depth := uint32(max(2*MTU+100, rate/400)) // Timers may be a millisecond or two late.
	k.check("add a queue to the port of", handle.QdiscAdd(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: port, Handle: netlink.MakeHandle(1+number, 0), Parent: id},
		Rate:       rate,
		Buffer:     netlink.Xmittime(rate, depth),
		Limit:      uint32(float64(rate)*queue.Seconds()) + depth,
	}))
}
