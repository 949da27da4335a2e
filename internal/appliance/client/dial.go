package client

import (
	"context"
	"errors"
	"fmt"
	"time"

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

// A Dialer says where a command attaches, and to which channel.
type Dialer struct {
	Address    string // a t123:// or map:// URL
	Channel    mcs.ChannelID
	KeyFile    string // for map://
	Interface  string // for map://
	TLSCA      string // for t123://
	MaxMessage int    // zero for the library's default

	// Reconnect makes Publish and Subscribe outlive their connection.
	Reconnect bool
	// Notef tells the user of a warning, a break or its end.
	Notef func(format string, args ...any)

	dialled bool // over map://, at least once
}

// A flagError is a fault in the file or the interface that a flag names.
type flagError struct {
	flag string
	error
}

func (e flagError) Error() string { return e.flag + ": " + e.error.Error() }

// A terminal is one attached user, and over map:// the node that carries it.
type terminal struct {
	*mcs.User
	channel mcs.ChannelID
	node    *mapnet.Node
}

// Dial makes one call, and attaches a user. leave closes it, in bounded time.
func (d *Dialer) Dial(ctx context.Context) (user *mcs.User, leave func(), err error) {
	t, err := d.dial(ctx)
	if err != nil {
		return nil, nil, err
	}
	return t.User, t.leave, nil
}

func (d *Dialer) dial(ctx context.Context) (*terminal, error) {
	address, err := mcs.ParseAddress(d.Address)
	if err != nil {
		return nil, flagError{"--connect", err}
	}
	t := &terminal{channel: d.Channel}
	opts := []mcs.DialOption{mcs.WithConfig(mcs.Config{MaxMessageSize: d.MaxMessage, HandshakeTimeout: dialTimeout})}
	if address.Scheme == "map" {
		t.node, err = d.newNode()
		if err != nil {
			return nil, err
		}
		opts = append(opts, mcs.WithTransport(t.node))
	}
	if d.TLSCA != "" {
		trust, err := gateway.Trust(d.TLSCA)
		if err != nil {
			return nil, flagError{"--tls-ca", err}
		}
		opts = append(opts, mcs.WithTLS(trust))
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	t.User, err = mcs.Dial(ctx, d.Address, opts...)
	if refused, ok := errors.AsType[*mcs.RefusedError](err); ok && string(refused.UserData) == gateway.NoPlace {
		err = fmt.Errorf("%w: the gateway has found no place among its peers, and does not serve alone", err)
	}
	if err != nil {
		return nil, errors.Join(err, t.closeNode())
	}
	return t, nil
}

// newNode reads the key file for each call, so that a reconnection uses a changed key.
func (d *Dialer) newNode() (node *mapnet.Node, err error) {
	cfg := mapnet.Config{Interface: d.Interface}
	// A node waits for a missing interface to appear. With a misspelt name it would
	// stay on unicast and say nothing, so the name is checked at the first call.
	if d.Interface != "" && !d.dialled {
		if _, err := netcfg.ByName(d.Interface); err != nil {
			return nil, flagError{"--interface", err}
		}
	}
	if d.KeyFile != "" {
		cfg.Keys, err = mapnet.ReadKeys(d.KeyFile)
		if err != nil {
			return nil, flagError{"--key-file", err}
		}
		if warning := cfg.Keys.Warning(); warning != "" && !d.dialled {
			d.Notef("warning: %s", warning)
		}
	}
	d.dialled = true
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
