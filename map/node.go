package mapnet

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/netcfg"
)

const (
	defaultPort = 1504
	maxTTL      = 255
)

var defaultGroups = netip.MustParsePrefix("239.192.0.0/16")

// Config describes a Node. The zero value is ready to use.
type Config struct {
	// Interface names the network interface for multicast. By default each
	// connection uses the one that holds its local address. A connection over
	// loopback always uses loopback.
	Interface string
	// Groups is the pool that the top node of an island draws group addresses from.
	// It decides the island's IP version, except that loopback has only IPv4. The
	// default is 239.192.0.0/16.
	Groups netip.Prefix
	// Port is the UDP port of the groups that this node allocates. The default is
	// 1504.
	Port uint16
	// TTL is the hop limit of multicast datagrams. The default, 1, keeps them on the
	// link.
	TTL int
	// UnicastOnly makes the node offer no multicast protocol.
	UnicastOnly bool
	// Logger gets the messages about sockets. Those about a domain go to its
	// provider's logger. The default discards them.
	Logger *slog.Logger
	// WrapEndpoint, if set, is put around each endpoint that the node opens: to
	// count datagrams, say, or to drop some in a test.
	WrapEndpoint func(Endpoint) Endpoint
}

// Endpoint is a node's datagram socket on one interface. A *multicast.Endpoint is
// one, and documents the methods.
type Endpoint interface {
	Join(group netip.AddrPort) error
	Leave(group netip.AddrPort) error
	Send(bursts []multicast.Burst) error
	Receive() ([]multicast.Datagram, error)
	Info() multicast.Info
	Close() error
}

// A Node is MAP on one host. It may serve any number of providers and domains, and
// is safe for concurrent use.
type Node struct {
	cfg     Config
	foreign atomic.Uint64 // datagrams that belong to no group of ours

	mu     sync.Mutex
	ports  map[portKey]*port
	closed bool
}

// NewNode checks cfg and returns a Node. It opens no socket until a group needs one.
func NewNode(cfg Config) (*Node, error) {
	cfg.Groups, cfg.Port = cmp.Or(cfg.Groups, defaultGroups), cmp.Or(cfg.Port, defaultPort)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if err := multicast.CheckPool(cfg.Groups); err != nil {
		return nil, err
	}
	if cfg.TTL < 0 || cfg.TTL > maxTTL {
		return nil, fmt.Errorf("TTL %d is not between 1 and %d", cfg.TTL, maxTTL)
	}
	if cfg.Interface != "" {
		if _, err := netcfg.ByName(cfg.Interface); err != nil {
			return nil, err
		}
	}
	return &Node{cfg: cfg, ports: map[portKey]*port{}}, nil
}

// Serve answers MAP calls on ln for p's domains, until ctx ends or p is closed.
// Then it closes ln and returns nil. Established connections are not affected.
func (n *Node) Serve(ctx context.Context, p *mcs.Provider, ln net.Listener) error {
	return (*engine.Provider)(p).Serve(ctx, ln, n.accept)
}

// Close closes the node's datagram sockets. Close its providers first: connections
// that outlive it carry on by unicast.
func (n *Node) Close() error {
	n.mu.Lock()
	ports := n.ports
	n.ports, n.closed = nil, true
	n.mu.Unlock()
	var err error
	for _, p := range ports {
		err = cmp.Or(err, p.close())
	}
	return err
}

// interfaceFor returns the interface on which the peer at the far end of c is to
// be reached by multicast.
func (n *Node) interfaceFor(c net.Conn) (*net.Interface, error) {
	local := localAddr(c)
	if n.cfg.Interface != "" && !local.IsLoopback() {
		return netcfg.ByName(n.cfg.Interface)
	}
	return netcfg.ByAddress(local)
}

// localAddr returns c's own IP address, or the unspecified one if it has none.
func localAddr(c net.Conn) netip.Addr {
	if a, err := netip.ParseAddrPort(c.LocalAddr().String()); err == nil {
		return a.Addr().Unmap()
	}
	return netip.IPv4Unspecified()
}

// pool returns the addresses for groups on an interface.
func (n *Node) pool(ifi *net.Interface) netip.Prefix {
	if ifi.Flags&net.FlagLoopback != 0 && n.cfg.Groups.Addr().Is6() {
		return defaultGroups
	}
	return n.cfg.Groups
}
