package mapnet

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/procedure"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/netcfg"
	"github.com/mapgw/mapgw/reliable"
)

// ipHeaders is IPv6's and UDP's. Using the larger for both IP versions lets a group's
// provider choose the version after the payload size is settled.
const ipHeaders = 40 + 8

// An offer is what this node supports towards one peer, besides TCP. With no ifi it
// is nothing.
type offer struct {
	procedure.Offer
	node  *Node
	ifi   *net.Interface
	reach reach
}

// A reach is all that an offer takes from its interface. It is zero if there is none.
type reach struct {
	ifName     string
	payload    int
	ipv4, ipv6 bool
}

func (r reach) has(p wire.Protocol) bool {
	if p.IPv6() {
		return r.ipv6
	}
	return r.ipv4
}

// reachFrom looks at the interface for a connection with a local address.
func (n *Node) reachFrom(local netip.Addr) (*net.Interface, reach, error) {
	ifi, err := n.interfaceFor(local)
	if err != nil {
		return nil, reach{}, err
	}
	if n.payloadOn(ifi) < arbitration.MinPayload {
		return nil, reach{}, fmt.Errorf("the MTU of %s is only %d", ifi.Name, ifi.MTU)
	}
	return ifi, reach{ifi.Name, n.payloadOn(ifi), hasIPVersion(ifi, false, local), hasIPVersion(ifi, true, local)}, nil
}

func (n *Node) mayOffer(s engine.Setup) bool { return s.Domain != nil && !n.cfg.UnicastOnly }

// offer works out what to offer on a connection. The error says why that is nothing, unless
// it is meant to be. It waits for the domain's goroutine, so it must not be called from there.
func (n *Node) offer(local netip.Addr, s engine.Setup) (offer, error) {
	if !n.mayOffer(s) {
		return offer{}, nil
	}
	ifi, r, err := n.reachFrom(local)
	if err != nil {
		return offer{}, err
	}
	o := offer{node: n, ifi: ifi, reach: r}
	o.Offer = procedure.Offer{Payload: r.payload, Zone: ifi.Name, Features: wire.Features{Order: true, Repair: true}}
	counts := island.Counts{1, 1, 1, 1}
	_ = s.Domain.Do(context.Background(), func(time.Time) { // If it has stopped, so will the call.
		// Keep to the payload size of the connections that are there, for the fewest islands.
		if nw := layerOf(s.Domain).widest(o, mcspdu.Version(s.Parameters.ProtocolVersion)); nw != nil {
			o.Payload = nw.key.payload
			counts = nw.island.Subtree()
		}
	})
	unreliable := s.Parameters.ProtocolVersion >= int(mcspdu.Version3)
	for p := range wire.NumProtocols {
		inVersion := unreliable || !p.Unreliable()
		if r.has(p) && inVersion {
			o.Multicast[p].Nodes = counts[p]
			if p.IPv6() == n.pools(ifi)[0].Addr().Is6() {
				o.Multicast[p].Preference = 1
			}
		}
	}
	if unreliable {
		if own := n.nodeInterface(ifi.Name, local.Is6()).info().Port; own != 0 {
			o.Datagrams = wire.Group{ID: reliable.GroupID(rand.Uint64()), Address: netip.AddrPortFrom(local, own)}
		}
	}
	return o, nil
}

func (n *Node) payloadOn(ifi *net.Interface) int {
	return min(ifi.MTU-ipHeaders-reliable.HeaderLen-n.overhead(), n.cfg.MaxPayload)
}

// interfaceFor returns the interface on which to reach by multicast the peer of a
// connection with the given local address.
func (n *Node) interfaceFor(local netip.Addr) (*net.Interface, error) {
	if n.cfg.missing != nil && n.cfg.missing() {
		return nil, errors.New("the interface is missing")
	}
	if n.cfg.Interface != "" && !local.IsLoopback() {
		return netcfg.ByName(n.cfg.Interface)
	}
	return netcfg.ByAddress(local)
}

// hasIPVersion reports whether an interface can carry multicast in an IP version. One
// with no address at all is still coming up, and is taken to have that of a connection's local
// address: an offer can be widened later, but not narrowed.
func hasIPVersion(ifi *net.Interface, ipv6 bool, local netip.Addr) bool {
	if ifi.Flags&net.FlagLoopback != 0 {
		return !ipv6
	}
	addrs, _ := ifi.Addrs() // none, if it has gone
	if len(addrs) == 0 {
		return ipv6 == local.Is6()
	}
	return slices.ContainsFunc(addrs, func(a net.Addr) bool {
		ip, ok := a.(*net.IPNet)
		return ok && (ip.IP.To4() == nil) == ipv6
	})
}

// localAddr returns c's own IP address, or the unspecified one if it has none.
func localAddr(c net.Conn) netip.Addr {
	if a, err := netip.ParseAddrPort(c.LocalAddr().String()); err == nil {
		return a.Addr().Unmap()
	}
	return netip.IPv4Unspecified()
}

// pools returns the addresses for groups on an interface: never none.
func (n *Node) pools(ifi *net.Interface) []netip.Prefix {
	if ifi.Flags&net.FlagLoopback == 0 {
		return n.cfg.Groups
	}
	if i := slices.IndexFunc(n.cfg.Groups, func(p netip.Prefix) bool { return p.Addr().Is4() }); i >= 0 {
		return n.cfg.Groups[i : i+1]
	}
	return []netip.Prefix{defaultGroups}
}
