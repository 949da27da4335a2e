package wire

import (
	"fmt"
	"net/netip"

	"github.com/mapgw/mapgw/internal/asn"
	"github.com/mapgw/mapgw/internal/mappdu"
)

// arc is the UUID under which all our object identifiers lie.
const arc = "2.25.249198368057449918309064666901909696130"

// The transport protocols that we offer in arbitration.
var (
	// TCP is the MAP connection itself: TPKT and X.224 class 0 on TCP.
	TCP = mappdu.ProtocolID{Object: asn.MustParseOID(arc + ".1")}
	// Multicast is package reliable over UDP, together with the extensions below.
	Multicast = mappdu.ProtocolID{Object: asn.MustParseOID(arc + ".2")}
)

var (
	keyPlace = asn.Key{Object: asn.MustParseOID(arc + ".3")}
	keyGroup = asn.Key{Object: asn.MustParseOID(arc + ".4")}
	keyStart = asn.Key{Object: asn.MustParseOID(arc + ".5")}
	keyEnd   = asn.Key{Object: asn.MustParseOID(arc + ".6")}
	keyAck   = asn.Key{Object: asn.MustParseOID(arc + ".7")}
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
	if a = a.Unmap(); a.Is4() {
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
