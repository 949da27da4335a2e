package netcfg

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Offsets in the headers of IPv4 and IPv6.
const (
	ipv4Protocol, ipv4Source, ipv4Destination, ipv4HeaderLength = 9, 12, 16, 20
	ipv6NextHeader, ipv6Source, ipv6HeaderLength                = 6, 8, 40
)

// A tapSpec says which of the packets that arrive on a link a tap is to see. A tap sees
// them from their IP header on, before the host's routing and firewall do.
type tapSpec struct {
	etherType uint16
	filter    []bpf.Instruction
	// allGroups has the network card pass the groups that the host has not joined too.
	allGroups bool
}

// openTap returns a file of which each read gives one packet.
func openTap(ifi *net.Interface, spec tapSpec) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if errors.Is(err, unix.EAFNOSUPPORT) {
		return nil, fmt.Errorf("packet sockets are not allowed; add AF_PACKET to the unit's RestrictAddressFamilies: %w", err)
	}
	if err != nil {
		return nil, needs(err, "CAP_NET_RAW")
	}
	if err := spec.apply(fd, ifi); err != nil {
		return nil, errors.Join(fmt.Errorf("listen on %s: %w", ifi.Name, err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), ifi.Name), nil
}

// apply binds last, so that no packet arrives unfiltered.
func (spec tapSpec) apply(fd int, ifi *net.Interface) error {
	raw, err := bpf.Assemble(spec.filter)
	if err != nil {
		return err
	}
	program := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		program[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	if err == nil && spec.allGroups {
		membership := &unix.PacketMreq{Ifindex: int32(ifi.Index), Type: unix.PACKET_MR_ALLMULTI}
		err = unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, membership)
	}
	if err != nil {
		return err
	}
	inNetworkOrder := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, spec.etherType))
	return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: inNetworkOrder, Ifindex: ifi.Index})
}

// octetFilter passes up to length octets of each packet whose octet at an offset has a
// value in the bits of mask.
func octetFilter(offset, mask, value, length uint32) []bpf.Instruction {
	return []bpf.Instruction{
		bpf.LoadAbsolute{Off: offset, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: mask},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipFalse: 1},
		bpf.RetConstant{Val: length},
		bpf.RetConstant{Val: 0},
	}
}
