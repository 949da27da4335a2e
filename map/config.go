package mapnet

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/memory/logqueue"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/multicast"
)

const (
	defaultPort        = 1504
	defaultConnections = 4
	defaultMaxFlows    = 1 << 16
	defaultMaxGroups   = 4096
	leastMaxFlows      = 16
	maxTTL             = 255
)

var (
	defaultGroups  = netip.MustParsePrefix("239.192.0.0/16")
	defaultGroups6 = netip.MustParsePrefix("ff15::/96")
)

// Config describes a Node. The zero value is ready to use.
type Config struct {
	// Name is the node's name in the result of a probe. The default is the host name.
	Name string
	// Interface names the network interface for multicast. By default each
	// connection uses the one that holds its local address. A connection over
	// loopback always uses loopback. The interface need not exist yet.
	Interface string
	// Groups are the pools that this node draws group addresses from when it is the
	// top of an island: at most one for each IP version, the preferred first. A
	// source-specific range gives source-specific joins. The default is
	// 239.192.0.0/16, and ff15::/96 for the nodes that lack IPv4. The former also stands
	// in on loopback if there is no IPv4 pool.
	Groups []netip.Prefix
	// Port is the UDP port of the groups that this node allocates. The default is
	// 1504.
	Port uint16
	// ReportPort is the node's own UDP port, for a firewall's sake. Requests for
	// repair and unreliable unicast come to it. The default is any.
	ReportPort uint16
	// TTL is the hop limit of multicast datagrams. The default, 1, keeps them on the
	// link.
	TTL int
	// MaxPayload bounds the MAPData in a datagram, for a path whose MTU is less than the
	// interface's. It is at least 128. By default the interface's MTU decides.
	MaxPayload int
	// Keys, if set, authenticate and encrypt every connection and datagram. Peers need
	// one of them.
	Keys *Keys
	// UnicastOnly makes the node offer no protocol but TCP.
	UnicastOnly bool
	// Connections is the most TCP connections, from 1 to 4, that share the priorities
	// of a MAP connection without multicast. The default is 4.
	Connections int

	// Proxy says when this node's senders leave multicast to the node above it.
	Proxy Proxy
	// SharedGroup gives all channels of a domain one group address, for switches
	// with small tables. Each node then hears the traffic of every channel.
	SharedGroup bool
	// MinReceivers is the fewest receiving nodes for which a channel gets a group.
	// Every node below a neighbour that receives counts as one.
	MinReceivers int
	// Taken, if set, reports group addresses that are in use elsewhere. It must not
	// block.
	Taken func(netip.Addr) bool

	// MaxFlows bounds the data flows that one neighbour sends at a time, and an eighth
	// of it those of one terminal. Past it that peer is disconnected. The default is
	// 65,536.
	MaxFlows int
	// MaxGroups bounds an island's groups. Further channels go by unicast. The default
	// is 4,096.
	MaxGroups int
	// RepairShare bounds repairs to a percentage of a flow's congestion window. The
	// default is 50.
	RepairShare int

	// Logger gets the messages about sockets. Those about a domain go to its
	// provider's logger. The default discards them. Like that one, it is never waited for.
	Logger *slog.Logger
	// DropDatagrams, if set, rehearses a failure of multicast. While it returns true,
	// the node discards the datagrams that it sends and receives, as a firewall would.
	// It is called from several goroutines, and must not block.
	DropDatagrams func() bool

	wrap    func(endpoint) endpoint // lets tests see and add datagrams
	missing func() bool             // lets tests do without the interface for a while
}

// Proxy says when plain data goes by unicast to the node above, which becomes its point
// of entry and multicasts it to its other branches (A.6.3.4). A node of the first release
// passes it on by unicast instead.
type Proxy uint8

// The settings for Proxy.
const (
	// ProxyAuto uses the proxy while no one hears this node's multicast.
	ProxyAuto = Proxy(island.ProxyAuto)
	// ProxyAlways suits a node that may not send multicast.
	ProxyAlways = Proxy(island.ProxyAlways)
	// ProxyNever keeps to the tree of connections when multicast fails.
	ProxyNever = Proxy(island.ProxyNever)
)

var proxyNames = []string{ProxyAuto: "auto", ProxyAlways: "always", ProxyNever: "never"}

// String returns "auto", "always" or "never".
func (p Proxy) String() string {
	if int(p) < len(proxyNames) {
		return proxyNames[p]
	}
	return fmt.Sprintf("Proxy(%d)", p)
}

// ParseProxy is the reverse of [Proxy.String].
func ParseProxy(s string) (Proxy, error) {
	if i := slices.Index(proxyNames, s); i >= 0 {
		return Proxy(i), nil
	}
	return 0, fmt.Errorf(`%q is not "auto", "always" or "never"`, s)
}

// withDefaults fills in what is not set, and checks the rest.
func (c Config) withDefaults() (Config, error) {
	if c.Name == "" {
		c.Name, _ = os.Hostname() // a node can do without
	}
	c.Groups = slices.Clone(c.Groups)
	if len(c.Groups) == 0 {
		c.Groups = []netip.Prefix{defaultGroups, defaultGroups6}
	}
	c.Port = cmp.Or(c.Port, defaultPort)
	c.Connections = cmp.Or(c.Connections, defaultConnections)
	c.MaxFlows = cmp.Or(c.MaxFlows, defaultMaxFlows)
	c.MaxGroups = cmp.Or(c.MaxGroups, defaultMaxGroups)
	c.MaxPayload = min(cmp.Or(c.MaxPayload, wire.MaxPDU), wire.MaxPDU)
	c.Logger = logqueue.Shield(c.Logger)

	for i, pool := range c.Groups {
		if err := multicast.CheckPool(pool); err != nil {
			return c, err
		}
		if slices.ContainsFunc(c.Groups[:i], func(p netip.Prefix) bool { return p.Addr().Is6() == pool.Addr().Is6() }) {
			return c, fmt.Errorf("%s is a second pool of one IP version", pool)
		}
	}
	switch {
	case c.Keys != nil && c.Keys.secure().Empty():
		return c, errors.New("the keys are empty: make them with ParseKeys or ReadKeys")
	case c.TTL < 0 || c.TTL > maxTTL:
		return c, fmt.Errorf("TTL %d is not between 1 and %d", c.TTL, maxTTL)
	case c.MaxPayload < arbitration.MinPayload:
		return c, fmt.Errorf("a payload of %d octets is below %d", c.MaxPayload, arbitration.MinPayload)
	case c.ReportPort == c.Port:
		return c, fmt.Errorf("port %d cannot serve both groups and reports", c.Port)
	case c.Connections < 1 || c.Connections > defaultConnections:
		return c, fmt.Errorf("%d connections is not between 1 and %d", c.Connections, defaultConnections)
	case int(c.Proxy) >= len(proxyNames):
		return c, fmt.Errorf("no such setting as %v", c.Proxy)
	case c.RepairShare < 0 || c.RepairShare > 100:
		return c, fmt.Errorf("a repair share of %d%% is not between 1 and 100", c.RepairShare)
	case c.MaxFlows < leastMaxFlows:
		return c, fmt.Errorf("a limit of %d flows is below %d", c.MaxFlows, leastMaxFlows)
	case c.MaxGroups < 0 || c.MinReceivers < 0:
		return c, fmt.Errorf("MaxGroups is %d and MinReceivers %d, but neither may be negative", c.MaxGroups, c.MinReceivers)
	}
	return c, nil
}
