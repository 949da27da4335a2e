package transfer

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

const (
	schemeMAP = "map"
	// enoughToJudge is how much data shows whether multicast works.
	enoughToJudge = 1 << 20
	// lookUpTimeout bounds the search for a host's own address.
	lookUpTimeout = time.Second
)

// Traffic is octets that crossed the network, without the headers of TCP or UDP and below.
type Traffic struct {
	Multicast int64 `json:"multicast"`
	Unicast   int64 `json:"unicast"`
}

func (t Traffic) plus(other Traffic) Traffic {
	// The bound keeps sums of what peers claim from overflowing.
	return Traffic{min(t.Multicast+other.Multicast, maxOffset), min(t.Unicast+other.Unicast, maxOffset)}
}

// A Path is the way by which most of the data reached a receiver.
type Path string

// The paths. That of a receiver of the first release is empty.
const (
	Multicast Path = "multicast"
	Unicast   Path = "unicast" // it is a map:// node, but multicast did not reach it
	T123      Path = "t123"    // a plain connection to a gateway on another host
	Local     Path = "local"   // a gateway on its own host, which alone knows the rest
	NoData    Path = "none"    // it is a map:// node that reported no data, as when it had everything
)

// An access is how a sender or a receiver reaches its gateway.
type access uint8

const (
	accessUnknown access = iota
	accessMAP
	accessT123
	accessLocal
)

func (a access) path(t Traffic) Path {
	switch {
	case a == accessMAP && t == (Traffic{}):
		return NoData
	case a == accessMAP && t.Multicast > t.Unicast:
		return Multicast
	case a == accessMAP:
		return Unicast
	case a == accessT123:
		return T123
	case a == accessLocal:
		return Local
	}
	return ""
}

// locate returns how a gateway is reached, and an address by which people can find this host.
// It sends no packet to the gateway.
func locate(ctx context.Context, gateway mcs.Address) (how access, address string) {
	ctx, cancel := context.WithTimeout(ctx, lookUpTimeout)
	defer cancel()
	how = accessT123
	if c, err := new(net.Dialer).DialContext(ctx, "udp", gateway.HostPort); err == nil {
		own := c.LocalAddr().(*net.UDPAddr).IP
		if own.IsLoopback() || own.Equal(c.RemoteAddr().(*net.UDPAddr).IP) {
			how = accessLocal
		}
		if !own.IsLoopback() {
			address = own.String()
		}
		_ = c.Close() // nothing was sent
	}
	if gateway.Scheme == schemeMAP {
		how = accessMAP
	}
	if address == "" {
		address = firstAddress()
	}
	return how, address
}

func firstAddress() string {
	all, _ := net.InterfaceAddrs() // without one, hosts are told apart by their user ids
	for _, a := range all {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() {
			return p.Addr().String()
		}
	}
	return ""
}

// A meter finds out how the data reaches a receiver on one connection. Whatever did not come
// over the connection itself came by multicast.
type meter struct {
	node   *mapnet.Node // may be nil
	domain *mcs.Domain
	access access

	data       int64  // octets of chunks and packed blocks, since the last reset
	byTCP      int64  // what the connection had brought by then
	port       uint16 // of the channel's group
	hasAdvised bool
}

func (m *meter) reset(ctx context.Context) {
	m.data = 0
	m.byTCP, _ = m.receivedByTCP(ctx)
}

func (m *meter) receivedByTCP(ctx context.Context) (octets int64, inIsland bool) {
	if m.access != accessMAP || m.node == nil {
		return 0, false
	}
	status, _ := m.node.Status(ctx, m.domain) // it is empty if the connection has ended
	for _, p := range status.Peers {
		octets += int64(p.ReceivedBytes)
	}
	for _, g := range status.Groups {
		m.port = g.Address.Port()
	}
	return octets, len(status.Peers) > 0
}

func (m *meter) traffic(ctx context.Context) Traffic {
	if m.access == accessLocal {
		return Traffic{}
	}
	unicast := m.data
	if total, inIsland := m.receivedByTCP(ctx); inIsland {
		unicast = min(max(total-m.byTCP, 0), m.data)
	}
	return Traffic{Multicast: m.data - unicast, Unicast: unicast}
}

// advice returns, once, what to do about multicast that does not arrive.
func (m *meter) advice(t Traffic) string {
	hearsNone := t.Unicast >= enoughToJudge && t.Multicast == 0
	if m.access != accessMAP || !hearsNone || m.port == 0 || m.hasAdvised {
		return ""
	}
	m.hasAdvised = true
	return fmt.Sprintf("no multicast arrives, so this host gets a copy of its own; if it has a firewall, open UDP port %d and IGMP (or MLD)", m.port)
}

// ownTraffic returns what a sender's host has put on the network on one connection, in
// which it has sent that much data.
func (s *sender) ownTraffic(ctx context.Context, c *mcs.Connected, data int64) Traffic {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	if c.Gateway.Scheme != schemeMAP {
		if how, _ := locate(ctx, c.Gateway); how == accessLocal {
			return Traffic{}
		}
		return Traffic{Unicast: data}
	}
	if s.Node != nil {
		if status, err := s.Node.Status(ctx, c.User.Domain()); err == nil {
			sent := status.Counters
			return Traffic{Multicast: int64(sent.MulticastBytes + sent.RepairBytes), Unicast: int64(sent.UnicastBytes)}
		}
	}
	return Traffic{Unicast: data}
}

// wireTraffic adds the receivers' counts to the sender's. Multicast crosses once for all,
// and a Host has itself sent what came by unicast.
func (s *sender) wireTraffic() Traffic {
	var received Traffic
	for _, p := range s.roster.peers {
		t := p.traffic()
		received = received.plus(Traffic{Unicast: t.Unicast})
		received.Multicast = max(received.Multicast, t.Multicast)
	}
	total := Traffic{Multicast: max(s.traffic.Multicast, received.Multicast), Unicast: s.traffic.Unicast + received.Unicast}
	if s.Host != nil {
		total.Unicast = max(s.traffic.Unicast, received.Unicast)
	}
	return total
}
