package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/gateway"
	mapnet "github.com/mapgw/mapgw/map"
)

const closeTimeout = 10 * time.Second

// A lan is a cluster on free loopback ports.
type lan struct {
	top    *host // has no terminal; nil once it is killed
	source *host
	leaves []*host // the receivers' gateways

	sentByTop int64 // until it was killed
}

// A host is a gateway whose UDP, but for gossip, can be cut.
type host struct {
	*gateway.Gateway
	name string
	cut  atomic.Bool
}

func newLAN(leaves int, cut bool) (*lan, error) {
	top, err := startHost("gw1")
	if err != nil {
		return nil, err
	}
	l := &lan{top: top}
	join := top.Gossip().String()
	l.source, err = startHost("gw2", join)
	if err != nil {
		return nil, errors.Join(err, l.close())
	}
	for i := range leaves {
		leaf, err := startHost(fmt.Sprint("gw", i+3), join)
		if err != nil {
			return nil, errors.Join(err, l.close())
		}
		l.leaves = append(l.leaves, leaf)
	}
	for _, h := range l.hosts() {
		h.cut.Store(cut)
	}
	return l, nil
}

func startHost(name string, join ...string) (h *host, err error) {
	cfg := config.Default()
	cfg.Name = name
	cfg.Listen = config.Listen{T123: "127.0.0.1:0", MAP: "127.0.0.1:0"}
	cfg.Multicast.Interface = "lo"
	cfg.Cluster.Enabled = true
	cfg.Cluster.Bind = netip.MustParseAddr("127.0.0.1")
	cfg.Cluster.Port = 0
	cfg.Cluster.Join = join
	cfg.Domains = []config.Domain{{Name: "demo"}}
	h = &host{name: name}
	h.Gateway, err = gateway.Start(cfg, gateway.Options{DropDatagrams: h.cut.Load})
	return h, err
}

// hosts returns those that run.
func (l *lan) hosts() []*host {
	return slices.DeleteFunc(append(slices.Clone(l.leaves), l.source, l.top), func(h *host) bool { return h == nil })
}

// killTop gives the top no time to hand over, or to pass on what it holds.
func (l *lan) killTop(ctx context.Context) (err error) {
	l.sentByTop, err = bytesSentBy(ctx, l.top)
	if err != nil {
		return err
	}
	ended, cancel := context.WithCancel(ctx)
	cancel()
	_ = l.top.Close(ended) // It reports the connections that it has cut.
	l.top = nil
	return nil
}

func (l *lan) close() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	for _, h := range l.hosts() {
		err = errors.Join(err, h.Close(ctx))
	}
	return err
}

func snapshots(ctx context.Context, hosts []*host) ([]admin.Domain, error) {
	domains := make([]admin.Domain, len(hosts))
	for i, h := range hosts {
		s, err := h.Status(ctx)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", h.name, err)
		}
		domains[i] = s.Domains[0]
	}
	return domains, nil
}

// commonTop returns the top's name, or nothing unless all gateways are in one tree that can survive a loss.
func (l *lan) commonTop(ctx context.Context) (string, error) {
	domains, err := snapshots(ctx, l.hosts())
	if err != nil {
		return "", err
	}
	top := domains[0].Position.Top
	for _, d := range domains {
		if d.Position.Top != top || d.Merging || !d.Survival.Survives {
			return "", nil
		}
	}
	return top, nil
}

// paths returns how the stream arrives at each leaf.
func (l *lan) paths(ctx context.Context) ([]mapnet.Path, error) {
	leaves, err := snapshots(ctx, l.leaves)
	paths := slices.Repeat([]mapnet.Path{"none"}, len(leaves))
	for i, d := range leaves {
		for _, f := range d.Flows {
			if f.Channel == channel {
				paths[i] = f.Path
			}
		}
	}
	return paths, err
}

// bytesSent adds up the data that the gateways have sent to each other.
func (l *lan) bytesSent(ctx context.Context) (int64, error) {
	sent, err := bytesSentBy(ctx, l.hosts()...)
	return l.sentByTop + sent, err
}

func bytesSentBy(ctx context.Context, hosts ...*host) (total int64, err error) {
	domains, err := snapshots(ctx, hosts)
	for _, d := range domains {
		total += int64(d.Counters.UnicastBytes + d.Counters.MulticastBytes + d.Counters.RepairBytes)
	}
	return total, err
}
