package mapnet

import (
	"cmp"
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

// ethernetMTU is what an interface that is not there yet is expected to have.
const ethernetMTU = 1500

// features are this node's.
var features = wire.Features{Order: true, Repair: true}

// An offer is what this node supports towards one peer, besides TCP.
type offer struct {
	procedure.Offer
	node *Node
	// ifi is the interface of the connection's island. It has only a name while it is not
	// usable, and not even that if the connection is never to have multicast.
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

// reachFrom looks at the interface for a connection with a local address. With an error, it
// returns an interface that has at most a name.
func (n *Node) reachFrom(local netip.Addr) (*net.Interface, reach, error) {
	name, ifi, err := n.interfaceFor(local)
	switch {
	case err != nil:
	case n.cfg.missing != nil && n.cfg.missing():
		err = errors.New("the interface is missing")
	case n.payloadAt(ifi.MTU) < arbitration.MinPayload:
		err = fmt.Errorf("the MTU of %s is only %d", name, ifi.MTU)
	default:
		return ifi, reach{name, n.payloadAt(ifi.MTU), hasIPVersion(ifi, false, local), hasIPVersion(ifi, true, local)}, nil
	}
	return &net.Interface{Name: name}, reach{}, err
}

func (n *Node) mayOffer(s engine.Setup) bool {
	return s.Domain != nil && !s.UnicastOnly && !n.cfg.UnicastOnly
}

// unicastOffer returns the offer of a connection that is never to have multicast.
func (n *Node) unicastOffer() offer {
	return offer{Offer: procedure.Offer{Features: features}, node: n, ifi: new(net.Interface)}
}

// offer works out what to offer on a connection. The error says why that is no multicast,
// unless it is meant to be. It waits for the domain's goroutine, so it must not be called
// from there.
func (n *Node) offer(local netip.Addr, s engine.Setup) (offer, error) {
	if !n.mayOffer(s) {
		return n.unicastOffer(), nil
	}
	ifi, r, err := n.reachFrom(local)
	if ifi.Name == "" {
		return n.unicastOffer(), err
	}
	o := offer{node: n, ifi: ifi, reach: r}
	o.Offer = procedure.Offer{
		Payload: cmp.Or(r.payload, n.cfg.MaxPayload), Likely: n.payloadAt(ethernetMTU), Zone: ifi.Name, Features: features,
	}
	counts := island.Counts{1, 1, 1, 1}
	_ = s.Domain.Do(context.Background(), func(time.Time) { // If it has stopped, so will the call.
		// Keep to the payload size of the connections that are there, for the fewest islands.
		if nw := layerOf(s.Domain).widest(o, mcspdu.Version(s.Parameters.ProtocolVersion)); nw != nil {
			o.Payload = nw.key.payload
			counts = nw.island.Subtree()
		}
	})
	if err != nil {
		return o, err
	}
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
	n.openAhead(ifi, r)
	if unreliable {
		if own, err := n.nodeInterface(ifi.Name, local.Is6()).info(); err == nil {
			o.Datagrams = wire.Group{ID: reliable.GroupID(rand.Uint64()), Address: netip.AddrPortFrom(local, own.Port)}
		}
	}
	return o, nil
}

// openAhead opens the endpoint that groups are likeliest to use. A domain does not wait
// for one, so a flow that came first would begin on unicast.
func (n *Node) openAhead(ifi *net.Interface, r reach) {
	for _, pool := range n.pools(ifi) {
		if p := wire.ProtocolFor(pool.Addr(), false); r.has(p) {
			_, _ = n.nodeInterface(ifi.Name, p.IPv6()).info() // It has logged the error.
			return
		}
	}
}

func (n *Node) payloadAt(mtu int) int {
	return min(mtu-ipHeaders-reliable.HeaderLen-n.overhead(), n.cfg.MaxPayload)
}

// interfaceFor returns the interface on which to reach by multicast the peer of a
// connection with the given local address. One that is missing may still have a name.
func (n *Node) interfaceFor(local netip.Addr) (name string, ifi *net.Interface, err error) {
	if n.cfg.Interface != "" && !local.IsLoopback() {
		name = n.cfg.Interface
		ifi, err = netcfg.ByName(name)
	} else {
		ifi, err = netcfg.ByAddress(local)
	}
	if err != nil {
		return name, nil, err
	}
	return ifi.Name, ifi, nil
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
