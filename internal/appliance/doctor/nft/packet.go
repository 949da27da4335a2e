package nft

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

const (
	sourcePort = 49998
	syn        = 0x02
)

// A Packet is the first of its connection, to this host or from it.
type Packet struct {
	Interface *net.Interface
	Outgoing  bool
	From, To  netip.Addr
	Protocol  uint8
	Port      uint16 // of TCP or UDP, at the destination
	Type      uint8  // of IGMP or ICMPv6
}

func host32(n int) []byte { return binary.NativeEndian.AppendUint32(nil, uint32(n)) }

// load returns a part of the packet's headers, or nil for one that it lacks.
func (p Packet) load(base expr.PayloadBase, offset, length uint32) []byte {
	var header []byte
	switch base {
	case expr.PayloadBaseNetworkHeader:
		header = p.network()
	case expr.PayloadBaseTransportHeader:
		header = p.transport()
	default:
	}
	if int(offset+length) > len(header) {
		return nil
	}
	return header[offset : offset+length]
}

func (p Packet) network() []byte {
	hops := byte(64)
	nextHeader := p.Protocol
	if p.To.IsMulticast() {
		hops = 1
	}
	if p.To.Is4() {
		return slices.Concat([]byte{0: 0x45, 3: 60, 6: 0x40, 8: hops, 9: p.Protocol, 11: 0}, p.From.AsSlice(), p.To.AsSlice())
	}
	if p.Protocol == unix.IPPROTO_ICMPV6 {
		// MLD follows a hop-by-hop header, so "ip6 nexthdr icmpv6" misses it.
		nextHeader = unix.IPPROTO_HOPOPTS
	}
	return slices.Concat([]byte{0: 0x60, 5: 40, 6: nextHeader, 7: hops}, p.From.AsSlice(), p.To.AsSlice())
}

func (p Packet) transport() []byte {
	if p.Protocol != unix.IPPROTO_TCP && p.Protocol != unix.IPPROTO_UDP {
		return []byte{0: p.Type, 7: 0}
	}
	b := []byte{12: 0x50, 13: syn, 19: 0}
	binary.BigEndian.PutUint16(b, sourcePort)
	binary.BigEndian.PutUint16(b[2:], p.Port)
	if p.Protocol == unix.IPPROTO_UDP {
		return b[:4]
	}
	return b
}

func (p Packet) meta(key expr.MetaKey) []byte {
	ifi := p.Interface
	if p.Outgoing != (key == expr.MetaKeyOIF || key == expr.MetaKeyOIFNAME) {
		ifi = &net.Interface{}
	}
	choose := func(b bool, ifSo, ifNot []byte) []byte {
		if b {
			return ifSo
		}
		return ifNot
	}
	switch key {
	case expr.MetaKeyIIF, expr.MetaKeyOIF:
		return host32(ifi.Index)
	case expr.MetaKeyIIFNAME, expr.MetaKeyOIFNAME:
		return append([]byte(ifi.Name), make([]byte, unix.IFNAMSIZ-len(ifi.Name))...)
	case expr.MetaKeyL4PROTO:
		return []byte{p.Protocol}
	case expr.MetaKeyNFPROTO:
		return choose(p.To.Is4(), []byte{unix.NFPROTO_IPV4}, []byte{unix.NFPROTO_IPV6})
	case expr.MetaKeyPROTOCOL:
		return choose(p.To.Is4(), []byte{0x08, 0x00}, []byte{0x86, 0xdd})
	case expr.MetaKeyPKTTYPE:
		return choose(p.To.IsMulticast(), []byte{unix.PACKET_MULTICAST}, []byte{unix.PACKET_HOST})
	default:
		return nil
	}
}

func (p Packet) conntrack(key expr.CtKey) []byte {
	switch {
	case key == expr.CtKeySTATUS:
		return host32(0) // nothing has translated it
	case key != expr.CtKeySTATE:
		return nil
	case p.Protocol == unix.IPPROTO_ICMPV6:
		return host32(int(expr.CtStateBitUNTRACKED))
	}
	return host32(int(expr.CtStateBitNEW))
}

func (p Packet) fib(f *expr.Fib) []byte {
	if f.ResultADDRTYPE && f.FlagDADDR {
		return host32(p.addressType())
	}
	return nil
}

// addressType is that of the destination. Only multicast is sampled on its way out.
func (p Packet) addressType() int {
	if p.To.IsMulticast() {
		return unix.RTN_MULTICAST
	}
	return unix.RTN_LOCAL
}
