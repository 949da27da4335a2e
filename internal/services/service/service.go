// Package service is what the services that run until they are stopped have in common, so
// that a command and a gateway can run any of them in the same way.
package service

import (
	"context"
	"log/slog"
	"net"
	"net/netip"

	"github.com/mapgw/mapgw/mcs"
)

// A Service bridges other software onto a channel. Its constructor takes an [Env] and binds
// its sockets, so that a port in use is an error at once.
type Service interface {
	// Run serves until ctx ends, and then returns nil. It outlives its gateways. It is called
	// once, and closes the sockets.
	Run(ctx context.Context) error
	// Status may be called at any time, from any goroutine.
	Status() Status
}

// An Env is what a service gets from whoever runs it.
type Env struct {
	Client  mcs.ClientConfig
	Channel mcs.ChannelID
	// Admit returns why a peer beyond loopback may not use the service, or nil.
	Admit func(netip.Addr) error
	Log   *slog.Logger
}

// Connecting is the State of a service that has yet to join its channel.
const Connecting = "connecting"

// Status is a snapshot of a service. What does not apply to it stays zero.
type Status struct {
	State   string   `json:"state"`   // a few words, such as "presenting"
	Problem string   `json:"problem"` // what keeps it from working, if anything does
	Listen  []string `json:"listen"`  // its bound addresses

	Presenter string   `json:"presenter"`
	Width     int      `json:"width"`
	Height    int      `json:"height"`
	Sources   int      `json:"sources"` // that have fed it lately
	Viewers   []Viewer `json:"viewers"`

	InBytes  uint64 `json:"in_bytes"`  // taken from its sources, or from the channel
	OutBytes uint64 `json:"out_bytes"` // given to the channel, or to its viewers
	Frames   uint64 `json:"frames"`    // pictures, or datagrams
	Repaired uint64 `json:"repaired"`  // pieces that were lost, and came in time after all
	Dropped  uint64 `json:"dropped"`   // messages that were given up, for it or for a viewer
	Refused  uint64 `json:"refused"`   // datagrams from a sender that is not allowed, or from a loop

	ViewersRefused uint64 `json:"viewers_refused"` // callers that were not let in
	ViewersDropped uint64 `json:"viewers_dropped"` // viewers that it has disconnected for a fault of theirs
}

// A Viewer is a program that a service sends to.
type Viewer struct {
	Address   string `json:"address"`
	Protocol  string `json:"protocol"`
	SentBytes uint64 `json:"sent_bytes"`
	Dropped   uint64 `json:"dropped"`
}

// Check returns why a peer may not use the service, or nil. Loopback always may.
func (e Env) Check(peer netip.Addr) error {
	if peer.Unmap().IsLoopback() {
		return nil
	}
	return e.Admit(peer)
}

// Listen listens on TCP. It hangs up on callers that Check refuses, before it reads from them.
func (e Env) Listen(address string) (net.Listener, error) {
	ln, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return guardedListener{ln, e}, nil
}

type guardedListener struct {
	net.Listener
	env Env
}

func (l guardedListener) Accept() (net.Conn, error) {
	for {
		c, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		err = l.env.Check(c.RemoteAddr().(*net.TCPAddr).AddrPort().Addr())
		if err == nil {
			return c, nil
		}
		l.env.Log.Warn("viewer refused", "peer", c.RemoteAddr(), "cause", err)
		c.Close()
	}
}
