package mapnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/mapgw/mapgw/internal/transport/secure"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// SecurityCounters count what a node with keys has turned away.
type SecurityCounters struct {
	// Altered datagrams named a known sender, but were not what it sent, or did not
	// come from its address.
	Altered uint64 `json:"altered"`
	// Replayed datagrams were authentic, but had come before.
	Replayed uint64 `json:"replayed"`
	// Foreign datagrams were of no group here, or of no sender with an accepted key.
	Foreign uint64 `json:"foreign"`
	// RefusedConnections are calls from peers with a wrong key or none.
	RefusedConnections uint64 `json:"refused_connections"`
}

// A keyState is a node's state for its keys. The zero value is ready to use.
type keyState struct {
	altered, replayed, refused atomic.Uint64

	mu      sync.Mutex
	openers map[*nodeInterface]*opener
}

// Security returns the node's counters.
func (n *Node) Security() SecurityCounters {
	return SecurityCounters{
		Altered: n.keyState.altered.Load(), Replayed: n.keyState.replayed.Load(),
		Foreign: n.foreign.Load(), RefusedConnections: n.keyState.refused.Load(),
	}
}

// secureClient returns the connection that X.224 is to use. It does not close c.
func (n *Node) secureClient(ctx context.Context, c net.Conn) (net.Conn, error) {
	if n.cfg.Keys == nil {
		return c, nil
	}
	return n.cfg.Keys.secure().Client(ctx, c)
}

// secureServer is secureClient for the called side.
func (n *Node) secureServer(ctx context.Context, c net.Conn) (net.Conn, error) {
	if n.cfg.Keys == nil {
		return c, nil
	}
	secured, err := n.cfg.Keys.secure().Server(ctx, c)
	if errors.Is(err, ErrKey) {
		n.keyState.refused.Add(1)
	}
	return secured, err
}

// blameKey puts the cause on the key if X.224 met TLS, as it does at a node with none.
func blameKey(err error) error {
	if errors.Is(err, x224.ErrTLS) {
		return fmt.Errorf("%w: the peer uses TLS and this end has no key: give both ends the same key file", ErrKey)
	}
	return err
}

// overhead returns how many octets protect adds to each datagram.
func (n *Node) overhead() int {
	if n.cfg.Keys == nil {
		return 0
	}
	return secure.Overhead
}
