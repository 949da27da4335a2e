package simulation

import (
	"net/netip"

	"github.com/mapgw/mapgw/internal/testbed/simlan"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	fullPayload  = 1428
	smallPayload = 500
	udpPort      = 1504
	// specificNet is the first octet of a source-specific group.
	specificNet = 232
)

// A family is a version of IP.
type family string

const (
	ipv4 family = "IPv4"
	ipv6 family = "IPv6"
)

func (f family) protocol(unreliable bool) wire.Protocol {
	if f == ipv6 {
		return wire.ProtocolFor(netip.IPv6Unspecified(), unreliable)
	}
	return wire.ProtocolFor(netip.IPv4Unspecified(), unreliable)
}

func (w *world) pickFamilies() []family {
	if !w.mixedIP {
		return []family{ipv4}
	}
	return pick(w.Rand, [][]family{{ipv4}, {ipv4, ipv6}, {ipv4, ipv6}, {ipv6, ipv4}, {ipv6, ipv4}, {ipv6}}...)
}

// A network is a gateway's interface on the LAN. It implements island.Network.
type network struct {
	node     *node
	host     *simlan.Host
	families []family // the preferred first
	payload  int
	mute     bool // it cannot send to groups
	open     map[reliable.GroupID]bool

	socket   []datagram // not yet read
	received []byte
	batch    []island.Arrival
	sending  []byte
}

type datagram struct {
	from   netip.AddrPort
	octets []byte
}

func newNetwork(n *node) *network {
	nw := &network{node: n, host: n.w.AddHost(), families: n.w.pickFamilies(), payload: fullPayload, open: map[reliable.GroupID]bool{}}
	nw.host.Receive = func(from netip.AddrPort, octets []byte) {
		if !n.reaches(n.w.gatewayAt(from)) || n.halted {
			return
		}
		if len(nw.socket) == 0 {
			n.w.After(upTo(n.w.Rand, n.w.readPause), nw.read)
		}
		nw.socket = append(nw.socket, datagram{from, octets})
	}
	return nw
}

// read hands the island all that has gathered, in a buffer that is then wiped, as a
// socket's is used again.
func (nw *network) read() {
	for _, d := range nw.socket {
		start := len(nw.received)
		nw.received = append(nw.received, d.octets...)
		parsed, err := reliable.Parse(nw.received[start:])
		must(err)
		if nw.open[parsed.Group] {
			nw.batch = append(nw.batch, island.Arrival{From: d.from, Datagram: parsed})
		}
	}
	nw.socket = nw.socket[:0]
	if n := nw.node; len(nw.batch) > 0 && !n.halted {
		n.island.Datagrams(n.w.Now(), nw.batch)
		n.alarm.Wake()
	}
	clear(nw.received)
	nw.received = nw.received[:0]
	nw.batch = nw.batch[:0]
}

func (nw *network) Pools(unreliable bool) (pools []wire.Protocol) {
	for _, f := range nw.families {
		pools = append(pools, f.protocol(unreliable))
	}
	return pools
}

func (nw *network) Allocate(p wire.Protocol) (netip.AddrPort, error) {
	w := nw.node.w
	w.groups++
	hi, lo := byte(w.groups>>8), byte(w.groups)
	switch {
	case p.IPv6():
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0xff, 0x15, 14: hi, 15: lo}), udpPort), nil
	case w.sourceSpecific:
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{specificNet, 1, hi, lo}), udpPort), nil
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 192, hi, lo}), udpPort), nil
}

func (nw *network) Open(g wire.Group)     { nw.open[g.ID] = true }
func (nw *network) Close(g wire.Group)    { delete(nw.open, g.ID) }
func (nw *network) Buffer(wire.Group) int { return 4 << 20 }
func (nw *network) Payload() int          { return nw.payload }

func (nw *network) Source(g wire.Group) (netip.Addr, bool) {
	return nw.host.Addr.Addr(), isSpecific(g.Address)
}

func isSpecific(group netip.AddrPort) bool {
	return group.Addr().Is4() && group.Addr().As4()[0] == specificNet
}

// onLAN makes a source-specific group a different one for each source.
func onLAN(group netip.AddrPort, source netip.Addr) netip.AddrPort {
	if isSpecific(group) {
		return netip.AddrPortFrom(group.Addr(), uint16(source.As4()[3]))
	}
	return group
}

func (nw *network) Join(g wire.Group, source netip.Addr) error {
	nw.host.Join(onLAN(g.Address, source))
	return nil
}

func (nw *network) Leave(g wire.Group, source netip.Addr) { nw.host.Leave(onLAN(g.Address, source)) }

func (nw *network) Send(to netip.AddrPort, d reliable.Datagram) {
	muted := nw.mute && to.Addr().IsMulticast()
	if !muted && !nw.node.halted && d.Len() <= nw.payload+reliable.HeaderLen {
		nw.sending = d.Append(nw.sending[:0])
		nw.host.Send(onLAN(to, nw.host.Addr.Addr()), nw.sending)
	}
}
