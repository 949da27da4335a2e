package netcfg

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

const longestPacket = 1 << 16

// A message is one of IGMP or MLD, with a sound checksum, from a host on the link.
type message struct {
	from netip.Addr
	body []byte
}

// A groupTap hears the messages that go to the group that they are about: older hosts'
// reports, and other queriers' questions. A querySocket misses those of the groups that
// this host has not joined.
type groupTap struct {
	file   *os.File
	ipv6   bool
	buffer []byte
}

func openGroupTap(ifi *net.Interface, ipv6 bool) (*groupTap, error) {
	const wholeOctet = 0xff
	spec := tapSpec{etherType: unix.ETH_P_IP, filter: octetFilter(ipv4Protocol, wholeOctet, unix.IPPROTO_IGMP, longestPacket), allGroups: true}
	if ipv6 {
		// MLD follows a hop-by-hop header, which little else has.
		spec.etherType = unix.ETH_P_IPV6
		spec.filter = octetFilter(ipv6NextHeader, wholeOctet, unix.IPPROTO_HOPOPTS, longestPacket)
	}
	file, err := openTap(ifi, spec)
	if err != nil {
		return nil, err
	}
	return &groupTap{file: file, ipv6: ipv6, buffer: make([]byte, longestPacket)}, nil
}

func (t *groupTap) receive() (message, error) {
	unwrap := unwrapIGMP
	if t.ipv6 {
		unwrap = unwrapMLD
	}
	for {
		n, err := t.file.Read(t.buffer)
		if err != nil {
			return message{}, err
		}
		if m, ok := unwrap(t.buffer[:n]); ok && goesToItsGroup(m.body, t.ipv6) {
			return m, nil
		}
	}
}

// goesToItsGroup leaves the rest to the querySocket, so that the host's firewall still
// has a say in who can win the election.
func goesToItsGroup(body []byte, ipv6 bool) bool {
	if q, ok := parseQuery(body, ipv6); ok {
		return !q.general()
	}
	return len(body) > 0 && olderReports[body[0]].kind == isExclude
}

func (t *groupTap) close() {
	_ = t.file.Close() // nothing was written
}

// unwrapIGMP takes an IPv4 packet. One to a single host may have come from anywhere, and
// is refused (RFC 3376 section 9).
func unwrapIGMP(packet []byte) (message, bool) {
	const word = 4
	if len(packet) < ipv4HeaderLength {
		return message{}, false
	}
	start := int(packet[0]&0x0f) * word
	end := int(binary.BigEndian.Uint16(packet[2:]))
	if start < ipv4HeaderLength || end < start || end > len(packet) {
		return message{}, false
	}
	m := message{from: netip.AddrFrom4([4]byte(packet[ipv4Source:])), body: bytes.Clone(packet[start:end])}
	to := netip.AddrFrom4([4]byte(packet[ipv4Destination:]))
	return m, to.IsMulticast() && checksum(m.body) == 0
}

// unwrapMLD takes an IPv6 packet that has a hop-by-hop header (RFC 3810 section 5).
func unwrapMLD(packet []byte) (message, bool) {
	const unit = 8 // of an extension header's length
	if len(packet) < ipv6HeaderLength+unit || packet[ipv6HeaderLength] != unix.IPPROTO_ICMPV6 {
		return message{}, false
	}
	start := ipv6HeaderLength + (1+int(packet[ipv6HeaderLength+1]))*unit
	end := ipv6HeaderLength + int(binary.BigEndian.Uint16(packet[4:]))
	if end < start || end > len(packet) {
		return message{}, false
	}
	m := message{from: netip.AddrFrom16([16]byte(packet[ipv6Source:])), body: bytes.Clone(packet[start:end])}
	// RFC 8200 8.1: the checksum covers both addresses, the length and the protocol too.
	lengthAndProtocol := append(binary.BigEndian.AppendUint32(nil, uint32(len(m.body))), 0, 0, 0, unix.IPPROTO_ICMPV6)
	covered := slices.Concat(packet[ipv6Source:ipv6HeaderLength], lengthAndProtocol, m.body)
	return m, m.from.IsLinkLocalUnicast() && checksum(covered) == 0
}
