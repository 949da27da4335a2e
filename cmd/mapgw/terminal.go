package main

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/gateway"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

const (
	dialTimeout = 15 * time.Second
	// leaveTimeout bounds a goodbye on which the exit status does not depend.
	leaveTimeout = 5 * time.Second
)

// terminalFlags say where a command attaches, and to which channel.
type terminalFlags struct {
	channel                        int
	connect, keyFile, tlsCA, iface string
	insecure                       bool

	maxMessage messageSize // zero for the library's default

	cmd     *cobra.Command
	dialled bool // over map://, at least once
}

// A flagError is a fault in the file or the interface that a flag names.
type flagError struct {
	flag string
	error
}

func (e flagError) Error() string { return e.flag + ": " + e.error.Error() }

func (f *terminalFlags) register(cmd *cobra.Command) {
	f.cmd = cmd
	flags := cmd.Flags()
	flags.IntVar(&f.channel, "channel", 0, "use channel `N`; 1 to 1000 are static and always exist")
	flags.StringVar(&f.connect, "connect", "t123://127.0.0.1", "the gateway's `ADDRESS`: t123://HOST[:1503][/DOMAIN] or map://HOST[:1504][/DOMAIN]")
	flags.StringVar(&f.keyFile, "key-file", "", "for map://, the `FILE` with the gateways' shared key")
	flags.BoolVar(&f.insecure, "insecure", false, "allow map:// beyond loopback with no key, and so with no authentication or encryption")
	flags.StringVar(&f.iface, "interface", "", "for map://, use this interface `NAME` for multicast (default: the one that leads to the gateway)")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "for t123://, use TLS and trust the certificates in this PEM `FILE`")
}

func (f *terminalFlags) check() (mcs.Address, error) {
	address, err := mcs.ParseAddress(f.connect)
	isMAP, given := address.Scheme == "map", f.cmd.Flags().Changed
	switch {
	case f.channel < 1 || f.channel > math.MaxUint16:
		err = usageErrorf("--channel needs a number from 1 to 65535 (1 to 1000 always exist)")
	case err != nil:
		err = usageErrorf("--connect: %w", err)
	// An unset variable in a script must not turn protection off.
	case given("key-file") && f.keyFile == "":
		err = usageErrorf("--key-file names no file")
	case given("tls-ca") && f.tlsCA == "":
		err = usageErrorf("--tls-ca names no file")
	case f.keyFile != "" && f.insecure:
		err = usageErrorf("--insecure contradicts --key-file; give one of the two")
	case !isMAP && f.keyFile != "":
		err = usageErrorf("--key-file is for map:// only; --tls-ca protects %s", address)
	case !isMAP && f.iface != "":
		err = usageErrorf("--interface is for map:// only; %s uses no multicast", address)
	case isMAP && f.tlsCA != "":
		err = usageErrorf("--tls-ca is for t123:// only; --key-file protects %s", address)
	case isMAP && !config.IsLoopback(address.HostPort) && f.keyFile == "" && !f.insecure:
		err = usageErrorf("MAP beyond loopback needs the gateways' key: name it with --key-file or, on a network that you trust, add --insecure")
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
	opts := []mcs.DialOption{mcs.WithConfig(mcs.Config{MaxMessageSize: int(f.maxMessage)})}
	if address.Scheme == "map" {
		if t.node, err = f.newNode(); err != nil {
			return nil, err
		}
		opts = append(opts, mcs.WithTransport(t.node))
	}
	if f.tlsCA != "" {
		trust, err := gateway.Trust(f.tlsCA)
		if err != nil {
			return nil, flagError{"--tls-ca", err}
		}
		opts = append(opts, mcs.WithTLS(trust))
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	if t.User, err = mcs.Dial(ctx, f.connect, opts...); err != nil {
		return nil, errors.Join(err, t.closeNode())
	}
	return t, nil
}

// newNode reads the key file for each call, so that a reconnection follows a rotation.
func (f *terminalFlags) newNode() (node *mapnet.Node, err error) {
	cfg := mapnet.Config{Interface: f.iface}
	// A node would wait for the interface, and a misspelt name cost the multicast unnoticed.
	if f.iface != "" && !f.dialled {
		if _, err := netcfg.ByName(f.iface); err != nil {
			return nil, flagError{"--interface", err}
		}
	}
	if f.keyFile != "" {
		if cfg.Keys, err = mapnet.ReadKeys(f.keyFile); err != nil {
			return nil, flagError{"--key-file", err}
		}
		if warning := cfg.Keys.Warning(); warning != "" && !f.dialled {
			f.notef("warning: %s", warning)
		}
	}
	f.dialled = true
	return mapnet.NewNode(cfg)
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
