package multicast

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"sync"
)

// DefaultReceiveBuffer is the buffer that each socket asks for when
// [Config.ReceiveBuffer] is zero. It is a limit: an empty buffer costs nothing.
const DefaultReceiveBuffer = 8 << 20

// Config describes an [Endpoint]. Only Interface is required.
type Config struct {
	// Interface is where groups are joined and multicast is sent.
	Interface *net.Interface
	// IPv6 selects the address family. An endpoint has only one.
	IPv6 bool
	// TTL is the hop limit of multicast datagrams. The default, 1, keeps
	// them on the link.
	TTL int
	// ReceiveBuffer is how many octets of payload each socket should be able
	// to queue. The kernel may grant less: see [Info].
	ReceiveBuffer int
	// SourcePort is the port of the endpoint's own socket, or 0 for any. It
	// cannot also be the port of a joined group. Each interface and IP version
	// has its own ports, and with one set, unicast too uses that interface alone.
	SourcePort uint16
	// DisableOffload passes datagrams to and from the kernel one by one,
	// though still many to a system call.
	DisableOffload bool
}

func (c Config) check() error {
	switch {
	case c.Interface == nil || c.Interface.Index <= 0:
		return errors.New("no interface given: set Config.Interface")
	case c.TTL < 0 || c.TTL > math.MaxUint8:
		return fmt.Errorf("TTL %d is not between 1 and 255", c.TTL)
	case c.ReceiveBuffer < 0 || c.ReceiveBuffer > math.MaxInt32/2:
		return fmt.Errorf("a receive buffer of %d octets is not between 1 and %d", c.ReceiveBuffer, math.MaxInt32/2)
	case c.IPv6 && c.loopback():
		return fmt.Errorf("the kernel has no IPv6 multicast on loopback (%s): use IPv4 or another interface", c.Interface.Name)
	}
	return nil
}

func (c Config) loopback() bool { return c.Interface.Flags&net.FlagLoopback != 0 }

// maxDatagram is the largest UDP payload that the interface carries whole.
func (c Config) maxDatagram() int {
	const ipv4Header, ipv6Header = 20, 40
	if c.IPv6 {
		return min(c.Interface.MTU-ipv6Header-udpHeader, maxPayload)
	}
	return min(c.Interface.MTU-ipv4Header-udpHeader, maxPayload)
}

// checkAddress says why the endpoint can neither send to a nor join it.
func (c Config) checkAddress(a netip.AddrPort) error {
	switch {
	case !a.IsValid() || a.Addr().IsUnspecified():
		return errors.New("no address given")
	case a.Port() == 0:
		return errors.New("no port given")
	case c.IPv6 && a.Addr().Unmap().Is4():
		return errors.New("an IPv4 address on an IPv6 endpoint")
	case !c.IPv6 && !a.Addr().Unmap().Is4():
		return errors.New("an IPv6 address on an IPv4 endpoint")
	}
	return nil
}

// Info is what an [Endpoint] obtained from the kernel, and what it now holds.
type Info struct {
	// Port is the port of the endpoint's own socket.
	Port uint16
	// Source is the address that the endpoint's multicast comes from, as the
	// kernel chose it at Open; the zero Addr if the interface had none. It is a
	// privacy address only for want of another. If the host loses this address,
	// sending to a group fails.
	Source netip.Addr
	// MaxDatagram is the largest datagram that fits the MTU which the
	// interface had in the Config.
	MaxDatagram int
	// SendOffload reports that UDP_SEGMENT is in use. It turns false if the
	// kernel refuses a burst whose datagrams it accepts one by one.
	SendOffload bool
	// ReceiveOffload reports that UDP_GRO is in use.
	ReceiveOffload bool
	// ReceiveBufferWanted is the buffer that each socket asked for.
	ReceiveBufferWanted int
	// ReceiveBuffer is the payload that each socket can queue in full-size
	// datagrams; of small ones it holds less. If it is below what was wanted,
	// raise net.core.rmem_max or grant CAP_NET_ADMIN.
	ReceiveBuffer int
	// Groups counts the joined groups, once for each named source, and
	// GroupSockets the sockets that the kernel's limits spread them over.
	Groups, GroupSockets int
	// Strays counts datagrams that reached a group's port and were discarded
	// because they were not for a joined group on this interface.
	Strays uint64
}

// An Endpoint sends and receives datagrams on one interface. It starts no
// goroutines, and its methods may be called concurrently.
type Endpoint struct {
	config Config
	own    *socket
	conn   *net.UDPConn // of own
	poller *poller
	sender *sender

	// These belong to the one goroutine that receives.
	attempt   func(uintptr) bool // tryReceive, bound once
	got       collected
	moderator moderator

	// mu is held across reads, which never block, so that no descriptor is
	// closed and reused under one.
	mu      sync.Mutex
	closed  bool
	groups  map[subscription]*membership
	sockets []*socket // the group sockets
	inbox   *inbox
	strays  uint64
}

// Open makes an endpoint that has joined no group yet.
func Open(c Config) (*Endpoint, error) {
	if err := c.check(); err != nil {
		return nil, fmt.Errorf("multicast: open: %w", err)
	}
	ifi := *c.Interface
	c.Interface = &ifi
	c.TTL = cmp.Or(c.TTL, 1)
	c.ReceiveBuffer = cmp.Or(c.ReceiveBuffer, DefaultReceiveBuffer)
	e, err := open(c)
	if err != nil {
		return nil, fmt.Errorf("multicast: open on %s: %w", ifi.Name, err)
	}
	return e, nil
}

func open(c Config) (*Endpoint, error) {
	own, conn, err := openOwnSocket(c)
	if err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	p, err := newPoller()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	if err := p.add(own); err != nil {
		return nil, errors.Join(err, conn.Close(), p.close())
	}
	e := &Endpoint{
		config:    c,
		own:       own,
		conn:      conn,
		poller:    p,
		sender:    newSender(c, own.fd, raw),
		moderator: moderator{buffer: own.buffer},
		groups:    make(map[subscription]*membership),
	}
	e.attempt = e.tryReceive
	return e, nil
}

// Info reports the endpoint's present state.
func (e *Endpoint) Info() Info {
	e.mu.Lock()
	defer e.mu.Unlock()
	info := Info{
		Port:                e.own.port,
		Source:              e.sender.source,
		MaxDatagram:         e.config.maxDatagram(),
		SendOffload:         e.sender.offload.Load(),
		ReceiveOffload:      e.own.offload,
		ReceiveBufferWanted: e.config.ReceiveBuffer,
		ReceiveBuffer:       e.own.buffer,
		Groups:              len(e.groups),
		GroupSockets:        len(e.sockets),
		Strays:              e.strays,
	}
	for _, s := range e.sockets {
		info.ReceiveBuffer = min(info.ReceiveBuffer, s.buffer)
	}
	return info
}

// Close leaves every group, and makes blocked and later calls fail with
// [net.ErrClosed]. Closing again does nothing.
func (e *Endpoint) Close() error {
	e.mu.Lock()
	closed := e.closed
	sockets := e.sockets
	e.closed = true
	e.sockets = nil
	e.groups = nil
	e.inbox = nil
	e.mu.Unlock()
	if closed {
		return nil
	}
	// Closing waits for Receive to let go of the poller, and Receive takes mu.
	errs := []error{e.poller.close(), e.conn.Close()}
	for _, s := range sockets {
		errs = append(errs, s.close())
	}
	return errors.Join(errs...)
}
