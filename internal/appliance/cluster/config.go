package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/mapgw/mapgw/mcs"
)

const (
	// DefaultPort is the TCP and UDP port of gossip.
	DefaultPort = 1506
	// DefaultFanout is how many gateways one gateway takes directly below it.
	DefaultFanout = 16
	// MaxSummary is the most that Config.Summary may return.
	MaxSummary = 8 << 10
)

// Config describes one gateway's part in a cluster.
type Config struct {
	Name   string
	Logger *slog.Logger // nil: no log

	// Address returns the address to bind now. It is asked each second and after
	// Refresh. An error means that there is none yet.
	Address func() (netip.Addr, error)
	// Aliases, if set, returns the addresses on which to answer besides that one. It is
	// asked as often.
	Aliases func() []netip.Addr
	// Port is where gossip listens; 0 takes any.
	Port uint16
	// Advertise, if valid, is what the others are told instead of Address.
	Advertise netip.Addr
	// MAP and T123 are where the gateway answers calls. An unspecified address
	// stands for the advertised one.
	MAP, T123 netip.AddrPort

	// Join lists other gateways as HOST[:PORT]. The port defaults to Port.
	Join []string
	// Keys encrypt gossip: the first is sent with, and all are accepted.
	Keys [][]byte

	// Priority decides between tops that have no uplink. The higher wins.
	Priority int
	// Fanout is 0 for DefaultFanout.
	Fanout  int
	Domains []Domain

	// Claims returns the group addresses that this gateway has allocated, and
	// Vacate moves it off one that another gateway keeps. Both or neither are set.
	Claims func() []netip.Addr
	Vacate func(context.Context, netip.Addr) error

	// Beacons, if set, returns how the gateway multicasts now. Without it placement ignores the network.
	Beacons func() Beacons

	// Summary, if set, returns what the others see as Member.Summary.
	Summary func(context.Context) []byte
}

// A Domain is one that the gateway hosts. Gateways match domains by name.
type Domain struct {
	MCS       *mcs.Domain
	Transport mcs.Transport // carries the calls to other gateways
	// Uplink is the HOST:PORT of an uplink that the gateway dials by itself. The
	// cluster then only places others below it.
	Uplink string
	// FixedIDs says that the range of dynamic ids is configured.
	FixedIDs bool
}

func (c *Config) validate() error {
	switch {
	case c.Name == "":
		return errors.New("the gateway has no name")
	case c.Address == nil:
		return errors.New("there is no address to gossip on")
	case c.MAP.Port() == 0:
		return errors.New("a gateway in a cluster must answer MAP calls: set listen.map")
	case c.Fanout < 0 || c.Fanout == 1:
		return fmt.Errorf("the fan-out is %d, but must be at least 2", c.Fanout)
	}
	return nil
}
