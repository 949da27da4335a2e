package lab

import (
	"encoding/binary"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// Faults are rules in the bridge, at one link's port. There each datagram is
// still by itself, whatever burst it was sent in or will be merged into.
// They add up until Heal, and spare what a host sends to itself.

// DropUDP discards all UDP on its way to the host.
func (k *Link) DropUDP() {
	k.host.lan.t.Helper()
	k.drop(k.towards(), isUDP())
}

// DropMulticast discards multicast UDP on its way to the host. Neighbour
// discovery, which is multicast too, still passes.
func (k *Link) DropMulticast() {
	k.host.lan.t.Helper()
	k.drop(k.towards(), isUDP(), toGroup())
}

// DropSentMulticast discards the multicast UDP that the host sends.
func (k *Link) DropSentMulticast() {
	k.host.lan.t.Helper()
	k.drop(k.from(), isUDP(), toGroup())
}

// DropMulticastFrom discards one sender's multicast UDP on its way to the host.
func (k *Link) DropMulticastFrom(sender *Host) {
	k.host.lan.t.Helper()
	k.drop(k.towards(), sender.On(k.Device).from(), isUDP(), toGroup())
}

// Sever discards every frame between the host and one other, both ways.
func (k *Link) Sever(other *Host) {
	k.host.lan.t.Helper()
	k.drop(k.towards(), other.On(k.Device).from())
	k.drop(k.from(), other.On(k.Device).towards())
}

// Isolate discards every frame to and from the host, whose link stays running.
func (k *Link) Isolate() {
	k.host.lan.t.Helper()
	k.drop(k.towards())
	k.drop(k.from())
}

// DropLargerThan discards datagrams with more than size octets of payload on
// their way to the host, as a path with a hidden smaller MTU does.
func (k *Link) DropLargerThan(size uint16) {
	k.host.lan.t.Helper()
	const lengthOffset, udpHeader = 4, 8
	k.drop(k.towards(), isUDP(), match{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: lengthOffset, Len: 2},
		&expr.Cmp{Register: 1, Op: expr.CmpOpGt, Data: binary.BigEndian.AppendUint16(nil, size+udpHeader)},
	})
}

// Lose discards each UDP datagram on its way to the host with the given
// probability, independently of other datagrams and other hosts.
func (k *Link) Lose(probability float64) {
	k.host.lan.t.Helper()
	const scale = 1_000_000
	k.drop(k.towards(), isUDP(), match{
		&expr.Numgen{Register: 1, Type: unix.NFT_NG_RANDOM, Modulus: scale},
		// Comparison is by octets, so the number must be big-endian.
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
		&expr.Cmp{Register: 1, Op: expr.CmpOpLt, Data: binary.BigEndian.AppendUint32(nil, uint32(probability*scale))},
	})
}

// Heal ends all of the link's faults.
func (k *Link) Heal() {
	k.host.lan.t.Helper()
	k.faults.clear()
}

// Dropped is how many packets the link's faults have discarded since it was last healed.
func (k *Link) Dropped() uint64 {
	k.host.lan.t.Helper()
	return k.faults.dropped()
}

func (k *Link) towards() match { return byDevice(expr.MetaKeyOIFNAME, k.port) }
func (k *Link) from() match    { return byDevice(expr.MetaKeyIIFNAME, k.port) }

// The lowest bit of an Ethernet address marks a group.
func toGroup() match { return masked(expr.PayloadBaseLLHeader, 0, 1, 1) }

// drop makes the table on first use, so that a LAN without faults pays nothing for filtering.
func (k *Link) drop(conditions ...match) {
	l := k.host.lan
	l.t.Helper()
	if k.faults == nil {
		k.faults = l.newRuleset(l.fabric, nftables.TableFamilyBridge, k.port)
	}
	k.faults.drop(nftables.ChainHookForward, conditions...)
}
