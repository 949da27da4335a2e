package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/config"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

const (
	maxMessageSize = 16 << 20
	dialTimeout    = 15 * time.Second
	// leaveTimeout bounds a goodbye on which the exit status does not depend.
	leaveTimeout = 5 * time.Second
)

// terminalFlags say where a command attaches, and to which channel.
type terminalFlags struct {
	channel                 int
	connect, keyFile, iface string
	insecure                bool
}

func (f *terminalFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVar(&f.channel, "channel", 0, "use channel `N`; 1 to 1000 are static and always exist")
	flags.StringVar(&f.connect, "connect", "t123://127.0.0.1", "the gateway's `ADDRESS`: t123://HOST[:1503][/DOMAIN] or map://HOST[:1504][/DOMAIN]")
	flags.BoolVar(&f.insecure, "insecure", false, "allow map:// beyond loopback, with no authentication or encryption")
	flags.StringVar(&f.iface, "interface", "", "for map://, use this interface `NAME` for multicast (default: the one that leads to the gateway)")
	flags.StringVar(&f.keyFile, "key-file", "", "not available: this version has no keys, and refuses a key `FILE`")
}

func (f *terminalFlags) check() (mcs.Address, error) {
	address, err := mcs.ParseAddress(f.connect)
	switch {
	case f.channel < 1 || f.channel > math.MaxUint16:
		err = usageErrorf("--channel needs a number from 1 to 65535 (1 to 1000 always exist)")
	case err != nil:
		err = usageErrorf("--connect: %w", err)
	case f.keyFile != "":
		err = usageErrorf("--key-file: %w; on a network that you trust, use --insecure instead", config.ErrNoKeys)
	case address.Scheme != "map" && f.iface != "":
		err = usageErrorf("--interface is for map:// only; %s uses no multicast", address)
	case address.Scheme == "map" && !config.IsLoopback(address.HostPort) && !f.insecure:
		err = usageErrorf("MAP beyond loopback is neither authenticated nor encrypted; on a network that you trust, add --insecure")
	}
	return address, err
}

// A terminal is one attached user, and over map:// the node that carries it.
type terminal struct {
	*mcs.User
	channel mcs.ChannelID
	node    *mapnet.Node
}

func (f *terminalFlags) dial(ctx context.Context) (*terminal, error) {
	address, err := f.check()
	if err != nil {
		return nil, err
	}
	t := &terminal{channel: mcs.ChannelID(f.channel)}
	opts := []mcs.DialOption{mcs.WithConfig(mcs.Config{MaxMessageSize: maxMessageSize})}
	if address.Scheme == "map" {
		if t.node, err = mapnet.NewNode(mapnet.Config{Interface: f.iface}); err != nil {
			return nil, fmt.Errorf("--interface: %w", err)
		}
		opts = append(opts, mcs.WithTransport(t.node))
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	if t.User, err = mcs.Dial(ctx, f.connect, opts...); err != nil {
		return nil, errors.Join(err, t.closeNode())
	}
	return t, nil
}

// close returns nil only if all that the terminal sent has left it for good.
func (t *terminal) close(ctx context.Context) error {
	return errors.Join(t.Close(ctx), t.closeNode())
}

// leave closes a terminal whose outcome is already decided.
func (t *terminal) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
	defer cancel()
	_ = t.close(ctx)
}

func (t *terminal) closeNode() error {
	if t.node == nil {
		return nil
	}
	return t.node.Close()
}
