package lab

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// Faults are rules in the bridge, on the way to one host's eth0. There each
// datagram is still by itself, whatever its sender bundled and its receiver
// will merge. They add up until Heal, and spare what a host sends to itself.

// DropUDP discards all UDP on its way to the host.
func (h *Host) DropUDP() {
	h.lan.t.Helper()
	h.drop()
}

// DropMulticast discards multicast UDP on its way to the host. Neighbour
// discovery, which is multicast too, still passes.
func (h *Host) DropMulticast() {
	h.lan.t.Helper()
	// The lowest bit of an Ethernet address marks a group.
	h.drop(
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseLLHeader, Offset: 0, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{1}, Xor: []byte{0}},
		&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: []byte{1}},
	)
}

// DropLargerThan discards datagrams with more than size octets of payload on
// their way to the host, as a path with a hidden smaller MTU does.
func (h *Host) DropLargerThan(size uint16) {
	h.lan.t.Helper()
	const lengthOffset, udpHeader = 4, 8
	h.drop(
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: lengthOffset, Len: 2},
		&expr.Cmp{Register: 1, Op: expr.CmpOpGt, Data: binary.BigEndian.AppendUint16(nil, size+udpHeader)},
	)
}

// Lose discards each UDP datagram on its way to the host with the given
// probability, independently of other datagrams and other hosts.
func (h *Host) Lose(probability float64) {
	h.lan.t.Helper()
	const scale = 1_000_000
	h.drop(
		&expr.Numgen{Register: 1, Type: unix.NFT_NG_RANDOM, Modulus: scale},
		// Comparison is by octets, so the number must be big-endian.
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
		&expr.Cmp{Register: 1, Op: expr.CmpOpLt, Data: binary.BigEndian.AppendUint32(nil, uint32(probability*scale))},
	)
}

// Heal ends all of the host's faults.
func (h *Host) Heal() {
	h.lan.t.Helper()
	conn, chain := h.filter()
	conn.FlushChain(chain)
	h.lan.check("heal "+h.Name, conn.Flush())
}

// Dropped is how many datagrams the host's faults have discarded since it was last healed.
func (h *Host) Dropped() uint64 {
	h.lan.t.Helper()
	conn, chain := h.filter()
	rules, err := conn.GetRules(chain.Table, chain)
	h.lan.check("read the rules for "+h.Name, err)
	var total uint64
	for _, r := range rules {
		for _, e := range r.Exprs {
			if c, ok := e.(*expr.Counter); ok {
				total += c.Packets
			}
		}
	}
	return total
}

// drop discards the UDP for the host that also meets the condition.
func (h *Host) drop(condition ...expr.Any) {
	h.lan.t.Helper()
	port := h.lan.link(h.lan.fabric, h.portName(0)).Attrs().Index
	udpToHost := []expr.Any{
		&expr.Meta{Register: 1, Key: expr.MetaKeyOIF},
		&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: binary.NativeEndian.AppendUint32(nil, uint32(port))},
		&expr.Meta{Register: 1, Key: expr.MetaKeyL4PROTO},
		&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: []byte{unix.IPPROTO_UDP}},
	}
	discard := []expr.Any{&expr.Counter{}, &expr.Verdict{Kind: expr.VerdictDrop}}
	conn, chain := h.filter()
	conn.AddRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: slices.Concat(udpToHost, condition, discard)})
	h.lan.check("add a fault for "+h.Name, conn.Flush())
}

// filter returns the host's chain. It is made on first use, so that a LAN
// without faults pays nothing for filtering.
func (h *Host) filter() (*nftables.Conn, *nftables.Chain) {
	h.lan.t.Helper()
	if h.chain == nil {
		// Closing an nftables socket waits for the kernel to free old rules,
		// which would blur the moment at which a fault begins or ends.
		conn, err := nftables.New(nftables.WithNetNSFd(int(h.lan.fabric.handle)), nftables.AsLasting())
		h.lan.check("open nftables", err)
		h.lan.t.Cleanup(func() { h.lan.check("close nftables", conn.CloseLasting()) })
		h.nftables = conn
		h.chain = conn.AddChain(&nftables.Chain{
			Name:     h.portName(0),
			Table:    conn.AddTable(&nftables.Table{Name: "faults", Family: nftables.TableFamilyBridge}),
			Type:     nftables.ChainTypeFilter,
			Hooknum:  nftables.ChainHookForward,
			Priority: nftables.ChainPriorityFilter,
		})
		h.lan.check("add a filter to the bridge (the kernel needs CONFIG_NF_TABLES_BRIDGE)", conn.Flush())
	}
	return h.nftables, h.chain
}
