package lab

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// captureLimit is how many octets a capture keeps. It ignores what follows.
const captureLimit = 64 << 20

// A Packet is a captured IP packet.
type Packet struct {
	// From and To have ports in UDP and TCP only.
	From, To netip.AddrPort
	// Protocol is a number such as unix.IPPROTO_UDP.
	Protocol int
	// Payload follows the UDP or TCP header, or else the IP headers.
	Payload []byte
	// Frame is the whole, from the Ethernet header on.
	Frame []byte
}

// A Capture records the packets on one link, in both directions.
type Capture struct {
	mu      sync.Mutex
	packets []Packet
	octets  int
}

// Capture records the link's packets from now to the end of the test, as they
// are on the wire: each datagram by itself, and without those that a fault
// kept from the host.
func (k *Link) Capture() *Capture {
	l := k.host.lan
	l.t.Helper()
	fd := -1
	k.check("open a packet socket for", l.fabric.do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		return err
	}))
	file := os.NewFile(uintptr(fd), "capture")
	done := make(chan struct{})
	// Forcing the size takes a privilege that a user namespace does not give.
	err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, captureLimit)
	if err != nil {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, captureLimit)
	}
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	err = errors.Join(err, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: k.far().Attrs().Index}))
	c := new(Capture)
	go func() {
		defer close(done)
		c.record(file)
	}()
	l.t.Cleanup(func() {
		k.check("end the capture on", file.Close())
		<-done
	})
	k.check("capture on", err)
	return c
}

// Packets returns what has been recorded so far. A packet shows a moment after it has passed.
func (c *Capture) Packets() []Packet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clip(c.packets)
}

func (c *Capture) record(file *os.File) {
	buffer := make([]byte, 64<<10)
	for c.octets < captureLimit {
		n, err := file.Read(buffer)
		if errors.Is(err, unix.ENETDOWN) {
			continue // reported once each time
		}
		if err != nil {
			return
		}
		if p, ok := parsePacket(bytes.Clone(buffer[:n])); ok {
			c.mu.Lock()
			c.packets = append(c.packets, p)
			c.octets += n
			c.mu.Unlock()
		}
	}
}

// parsePacket reports false for a frame that holds no IP packet.
func parsePacket(frame []byte) (Packet, bool) {
	const ethernet = 14
	if len(frame) < ethernet+20 {
		return Packet{}, false
	}
	p := Packet{Frame: frame}
	ip := frame[ethernet:]
	var from, to netip.Addr
	switch kind := binary.BigEndian.Uint16(frame[12:]); {
	case kind == unix.ETH_P_IP:
		from = netip.AddrFrom4([4]byte(ip[12:]))
		to = netip.AddrFrom4([4]byte(ip[16:]))
		p.Protocol = int(ip[9])
		p.Payload = after(ip, int(ip[0]&0xf)*4)
	case kind == unix.ETH_P_IPV6 && len(ip) >= 40:
		from = netip.AddrFrom16([16]byte(ip[8:]))
		to = netip.AddrFrom16([16]byte(ip[24:]))
		p.Protocol = int(ip[6])
		p.Payload = ip[40:]
		if options := p.Payload; p.Protocol == unix.IPPROTO_HOPOPTS && len(options) >= 8 { // as MLD has
			p.Protocol = int(options[0])
			p.Payload = after(options, 8+8*int(options[1]))
		}
	default:
		return Packet{}, false
	}
	ports := make([]byte, 4)
	switch segment := p.Payload; {
	case p.Protocol == unix.IPPROTO_UDP && len(segment) >= 8:
		ports = segment[:4]
		p.Payload = segment[8:]
	case p.Protocol == unix.IPPROTO_TCP && len(segment) >= 20:
		ports = segment[:4]
		p.Payload = after(segment, int(segment[12]>>4)*4)
	}
	p.From = netip.AddrPortFrom(from, binary.BigEndian.Uint16(ports))
	p.To = netip.AddrPortFrom(to, binary.BigEndian.Uint16(ports[2:]))
	return p, true
}

// after returns what follows a header, which may claim to be longer than the packet.
func after(b []byte, header int) []byte { return b[min(header, len(b)):] }
