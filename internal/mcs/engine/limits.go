package engine

import (
	"cmp"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// The defaults of [Limits].
const (
	DefaultMaxConnections           = 32768
	DefaultMaxConnectionsPerAddress = 16384
	DefaultMaxHandshakes            = 4096
	DefaultMaxHandshakesPerAddress  = 2048
	DefaultMaxConnectSize           = 64 << 10
	DefaultMaxHandshakeMemory       = 8 << 20
	DefaultMaxNesting               = int(mcspdu.DefaultNesting)
	DefaultMergeTimeout             = 30 * time.Second
)

// tlsPlaces is how many places among the handshakes a call in TLS takes: it holds
// about that many times the memory.
const tlsPlaces = 4

// handshakeAllowance is what a call may send during set-up without drawing on
// HandshakeMemory. An ordinary one fits, TLS included.
const handshakeAllowance = 4 << 10

// Limits bound what peers can make a provider hold. mcs.Config describes them.
type Limits struct {
	Connections, ConnectionsPerAddress int
	Handshakes, HandshakesPerAddress   int
	ConnectSize, HandshakeMemory       int
	Nesting                            mcspdu.Nesting
	PendingRequests                    int
	MergeTimeout                       time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Connections:           cmp.Or(max(l.Connections, 0), DefaultMaxConnections),
		ConnectionsPerAddress: cmp.Or(max(l.ConnectionsPerAddress, 0), DefaultMaxConnectionsPerAddress),
		Handshakes:            cmp.Or(max(l.Handshakes, 0), DefaultMaxHandshakes),
		HandshakesPerAddress:  cmp.Or(max(l.HandshakesPerAddress, 0), DefaultMaxHandshakesPerAddress),
		ConnectSize:           cmp.Or(max(l.ConnectSize, 0), DefaultMaxConnectSize),
		HandshakeMemory:       cmp.Or(max(l.HandshakeMemory, 0), DefaultMaxHandshakeMemory),
		Nesting:               max(l.Nesting, 0),
		PendingRequests:       max(l.PendingRequests, 0),
		MergeTimeout:          cmp.Or(max(l.MergeTimeout, 0), DefaultMergeTimeout),
	}
}

// SetCallLimits applies the limits on connections and handshakes to later calls.
func (p *Provider) SetCallLimits(l Limits) {
	l = l.withDefaults()
	p.connections.Set(l.Connections, l.ConnectionsPerAddress)
	p.handshakes.Set(l.Handshakes, l.HandshakesPerAddress)
}

func (d *Domain) nesting() mcspdu.Nesting { return d.provider.cfg.Limits.Nesting }
