package mapnet

import (
	"cmp"
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/memory/logqueue"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

// A Node is MAP on one host. It may serve any number of providers and domains, and
// is safe for concurrent use. It is an [mcs.Transport].
type Node struct {
	stack
	cfg      Config
	keyState keyState
	calls    callTable
	foreign  atomic.Uint64 // datagrams that belong to no group of ours
	buffer   atomic.Int64  // the octets that a receiving socket holds, which the host limits alike for all

	mu         sync.Mutex
	interfaces map[interfaceKey]*nodeInterface
	networks   map[*islandNetwork]bool
	mapConns   map[*mapConn]bool  // those that may offer multicast
	allocated  map[netip.Addr]int // by this node, as a group's provider
	closed     bool
}

type stack = engine.DialFunc

// NewNode checks cfg and returns a Node. It opens no socket until a connection needs one.
func NewNode(cfg Config) (*Node, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	n := &Node{
		cfg: cfg, interfaces: map[interfaceKey]*nodeInterface{}, networks: map[*islandNetwork]bool{},
		mapConns: map[*mapConn]bool{}, allocated: map[netip.Addr]int{},
	}
	n.stack = n.dial
	return n, nil
}

// Serve answers MAP calls on ln for p's domains, until ctx ends or p is closed.
// Then it closes ln and returns nil. Established connections are not affected.
func (n *Node) Serve(ctx context.Context, p *mcs.Provider, ln net.Listener) error {
	defer n.calls.listen(ln)()
	if n.cfg.Keys != nil {
		return (*engine.Provider)(p).ServeTLS(ctx, ln, n.accept)
	}
	return (*engine.Provider)(p).Serve(ctx, ln, n.accept)
}

// Dial joins the conference at a map:// address as a node of its multicast island,
// and returns a user of it. The node is closed with the user, or when the connection
// ends.
func Dial(ctx context.Context, address string, cfg Config, opts ...mcs.DialOption) (*mcs.User, error) {
	n, err := NewNode(cfg)
	if err != nil {
		return nil, err
	}
	u, err := mcs.Dial(ctx, address, append(slices.Clip(opts), mcs.WithTransport(n))...)
	if err != nil {
		_ = n.Close() // The call's error is the one that matters.
		return nil, err
	}
	go func() {
		<-(*engine.Domain)(u.Domain()).Done()
		_ = n.Close() // Nothing is in flight any more.
	}()
	return u, nil
}

// Close closes the node's datagram sockets. Close its providers first: connections
// that outlive it carry on by unicast.
func (n *Node) Close() error {
	n.mu.Lock()
	interfaces := n.interfaces
	n.interfaces = nil
	n.closed = true
	n.mu.Unlock()
	var err error
	for _, ni := range interfaces {
		err = cmp.Or(err, ni.close())
	}
	logqueue.Flush(n.cfg.Logger)
	return err
}

// Refresh tells the node that an interface, its addresses or its MTU may have changed.
// It opens its sockets anew where they need it, and joins its groups again. Data goes
// by unicast meanwhile. A connection that began with no usable interface, or without an IP
// version, gains multicast if the peer has it too.
func (n *Node) Refresh() {
	for _, ni := range n.allInterfaces() {
		ni.refresh()
	}
	for _, nw := range n.allNetworks() {
		ifi, _ := netcfg.ByName(nw.key.ifName) // The domain must not wait for the kernel.
		nw.layer.domain.Post(func(time.Time) { nw.refresh(ifi) })
	}
	n.review(n.allMAPConns()...)
}

func (n *Node) allInterfaces() []*nodeInterface {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.interfaces))
}

func (n *Node) allNetworks() []*islandNetwork {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Keys(n.networks))
}
