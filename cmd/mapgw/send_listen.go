package main

import (
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/services/transfer"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

const (
	defaultMAPPort    = "1504"
	lastStaticChannel = 1000
)

// reach gives cfg a gateway: one of its own, or those of --connect. Call release after the send.
func (f *sendFlags) reach(cfg *transfer.SendConfig) (release func() error, err error) {
	if f.cmd.Flags().Changed("listen") {
		cfg.Host, err = f.host(cfg.Observer)
		if err != nil {
			return nil, err
		}
		return cfg.Host.Close, nil
	}
	dialer, err := f.dialer()
	if err != nil {
		return nil, err
	}
	cfg.Client = dialer.ClientConfig()
	cfg.Node = dialer.Node()
	return func() error {
		dialer.Close()
		return nil
	}, nil
}

func (f *sendFlags) host(observer transfer.Observer) (*transfer.Host, error) {
	address, err := f.listenAddress()
	if err != nil {
		return nil, err
	}
	if err := f.checkListen(address); err != nil {
		return nil, err
	}
	node := mapnet.Config{Interface: f.iface}
	if f.iface != "" {
		if _, err := netcfg.ByName(f.iface); err != nil {
			return nil, fmt.Errorf("--interface: %w", err)
		}
	}
	if f.keyFile != "" {
		node.Keys, err = mapnet.ReadKeys(f.keyFile)
		if err != nil {
			return nil, fmt.Errorf("--key-file: %w", err)
		}
		if warning := node.Keys.Warning(); warning != "" {
			f.notef("warning: %s", warning)
		}
	}
	host, err := transfer.Listen(address, node, observer)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	return host, nil
}

func (f *sendFlags) listenAddress() (string, error) {
	address := strings.TrimPrefix(f.listen, "map://")
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host = strings.Trim(address, "[]")
		port = defaultMAPPort
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || address == "" || strings.Contains(host, "/") {
		return "", usageErrorf("--listen: %q is not an address such as :1504 or 192.0.2.1", f.listen)
	}
	return net.JoinHostPort(host, port), nil
}

func (f *sendFlags) checkListen(address string) error {
	given := f.cmd.Flags().Changed
	protected := f.keyFile != "" || f.insecure || config.IsLoopback(address)
	switch {
	case given("connect"):
		return usageErrorf("--listen runs a gateway, and --connect uses another; give one of the two")
	case given("tls-ca"):
		return usageErrorf("--tls-ca is for t123:// only; --key-file protects --listen")
	case given("key-file") && f.keyFile == "":
		return usageErrorf("--key-file names no file")
	case f.keyFile != "" && f.insecure:
		return usageErrorf("--insecure contradicts --key-file; give one of the two")
	case f.channel < 1 || f.channel > lastStaticChannel:
		return usageErrorf("--channel needs a number from 1 to %d, since --listen has no other channels", lastStaticChannel)
	case !protected:
		return usageErrorf("--listen beyond loopback needs a key that the receivers have too: name it with --key-file (mapgw keygen makes one) or, on a network that you trust, add --insecure")
	}
	return nil
}
