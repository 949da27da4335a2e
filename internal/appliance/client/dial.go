package client

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/gateway"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

const dialTimeout = 15 * time.Second

// Settings say where a command attaches, and to which channel.
type Settings struct {
	Gateways   []mcs.Address
	Channel    mcs.ChannelID
	KeyFile    string // for map://
	Interface  string // for map://
	TLSCA      string // for t123://
	MaxMessage int    // zero for the library's default

	// AwaitGateway makes Publish and Subscribe wait for their first connection, and
	// Reconnect makes them outlive it.
	AwaitGateway, Reconnect bool
	// Notef tells the user of a warning, a break or its end.
	Notef func(format string, args ...any)
}

// A Dialer holds what all the calls of one command share.
type Dialer struct {
	*Settings
	node *mapnet.Node // nil unless a gateway is a map:// one
	keys *mapnet.Keys // the node's, if it has any
}

// NewDialer checks the files and the interface that s names. Close the Dialer after its clients.
func NewDialer(s *Settings) (*Dialer, error) {
	d := &Dialer{Settings: s}
	if s.TLSCA != "" {
		if _, err := d.tlsTransport(); err != nil {
			return nil, err
		}
	}
	if slices.ContainsFunc(s.Gateways, IsMAP) {
		if err := d.startNode(); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// IsMAP reports whether a is a map:// address.
func IsMAP(a mcs.Address) bool { return a.Scheme == "map" }

func (d *Dialer) startNode() (err error) {
	// A node waits for a missing interface to appear. With a misspelt name it would
	// stay on unicast and say nothing.
	if d.Interface != "" {
		if _, err := netcfg.ByName(d.Interface); err != nil {
			return fmt.Errorf("--interface: %w", err)
		}
	}
	if d.KeyFile != "" {
		d.keys, err = d.readKeys()
		if err != nil {
			return err
		}
		if warning := d.keys.Warning(); warning != "" {
			d.Notef("warning: %s", warning)
		}
	}
	d.node, err = mapnet.NewNode(mapnet.Config{Interface: d.Interface, Keys: d.keys})
	return err
}

// ClientConfig describes a client of the gateways, which joins no channel.
func (d *Dialer) ClientConfig() mcs.ClientConfig {
	cfg := mcs.ClientConfig{Options: d.options}
	for _, address := range d.Gateways {
		cfg.Gateways = append(cfg.Gateways, address.String())
	}
	return cfg
}

// options reads the files again for each call, so that a reconnection uses a changed
// key or certificate.
func (d *Dialer) options(address mcs.Address) (opts []mcs.DialOption, err error) {
	var transport mcs.Transport
	if IsMAP(address) {
		transport, err = d.mapTransport()
	} else if d.TLSCA != "" {
		transport, err = d.tlsTransport()
	}
	cfg := mcs.Config{MaxMessageSize: d.MaxMessage, HandshakeTimeout: dialTimeout}
	return []mcs.DialOption{mcs.WithConfig(cfg), mcs.WithTransport(transport)}, err
}

func (d *Dialer) mapTransport() (mcs.Transport, error) {
	if d.keys != nil {
		keys, err := d.readKeys()
		if err != nil {
			return nil, err
		}
		d.keys.Replace(keys)
	}
	d.node.Refresh() // a change of the interface may be what broke the last connection
	return d.node, nil
}

func (d *Dialer) readKeys() (*mapnet.Keys, error) {
	keys, err := mapnet.ReadKeys(d.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("--key-file: %w", err)
	}
	return keys, nil
}

func (d *Dialer) tlsTransport() (mcs.Transport, error) {
	trust, err := gateway.Trust(d.TLSCA)
	if err != nil {
		return nil, fmt.Errorf("--tls-ca: %w", err)
	}
	return mcs.TLS(trust), nil
}

// Close releases the node's sockets. What was sent is no longer in them once the clients are closed.
func (d *Dialer) Close() {
	if d.node != nil {
		_ = d.node.Close()
	}
}
