package wire

import (
	"fmt"
	"net/netip"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
)

// arc is the UUID under which all our object identifiers lie.
const arc = "2.25.249198368057449918309064666901909696130"

func oid(last string) asn.OID { return asn.MustParseOID(arc + "." + last) }

// The unicast protocols that we offer in arbitration.
var (
	// TCP is the MAP connection itself: TPKT and X.224 class 0 on TCP.
	TCP = mappdu.ProtocolID{Object: oid("1")}
	// UDP is unreliable: the datagrams of package reliable, sent to one neighbour.
	UDP = mappdu.ProtocolID{Object: oid("2")}
)

// A Protocol is one of our multicast protocols: package reliable over UDP, together
// with this package's extensions.
type Protocol uint8

// The multicast protocols.
const (
	ReliableIPv4 Protocol = iota
	ReliableIPv6
	UnreliableIPv4
	UnreliableIPv6
	NumProtocols
)

var protocolIDs = [NumProtocols]asn.OID{oid("3"), oid("4"), oid("5"), oid("6")}

// ProtocolFor returns the protocol that suits an address and a reliability level.
func ProtocolFor(a netip.Addr, unreliable bool) Protocol {
	return Protocol(bits(a.Is6(), unreliable))
}

// ID names p in arbitration.
func (p Protocol) ID() mappdu.ProtocolID { return mappdu.ProtocolID{Object: protocolIDs[p]} }

// IPv6 tells p's IP version.
func (p Protocol) IPv6() bool { return p&1 != 0 }

// Unreliable tells p's reliability level.
func (p Protocol) Unreliable() bool { return p&2 != 0 }

var (
	keyPlace    = asn.Key{Object: oid("16")}
	keyGroup    = asn.Key{Object: oid("17")}
	keyStart    = asn.Key{Object: oid("18")}
	keyEnd      = asn.Key{Object: oid("19")}
	keyAck      = asn.Key{Object: oid("20")}
	keySource   = asn.Key{Object: oid("21")}
	keyBulletin = asn.Key{Object: oid("22")}
	keyOrder    = asn.Key{Object: oid("23")}
	keyBarrier  = asn.Key{Object: oid("24")}
	keyStamps   = asn.Key{Object: oid("25")}
)

// RFC 4548 puts an IP address in an NSAP behind these three octets.
const (
	nsapLen  = 20
	nsapIPv4 = "\x35\x00\x01"
	nsapIPv6 = "\x35\x00\x00"
)

// NSAP returns the network address for an IP address.
func NSAP(a netip.Addr) mappdu.NetworkAddress {
	prefix := nsapIPv6
	a = a.Unmap()
	if a.Is4() {
		prefix = nsapIPv4
	}
	nsap := make([]byte, nsapLen)
	copy(nsap[copy(nsap, prefix):], a.AsSlice())
	return mappdu.NetworkAddress{NSAP: nsap}
}

// ParseNSAP returns the IP address in a network address.
func ParseNSAP(n mappdu.NetworkAddress) (netip.Addr, error) {
	if len(n.NSAP) == nsapLen {
		switch string(n.NSAP[:3]) {
		case nsapIPv4:
			return netip.AddrFrom4([4]byte(n.NSAP[3:])), nil
		case nsapIPv6:
			return netip.AddrFrom16([16]byte(n.NSAP[3:])), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("NSAP %x holds no IP address", n.NSAP)
}
