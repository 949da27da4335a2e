package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/appliance/gateway"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

const closeTimeout = 10 * time.Second

// A lan is a top gateway and its leaves, on free loopback ports.
type lan struct {
	top    *host
	leaves []*host
}

// A host is a gateway whose UDP can be cut.
type host struct {
	*gateway.Gateway
	name string
	cut  atomic.Bool
}

func newLAN(leaves int, cut bool) (*lan, error) {
	top, err := startHost("gw1", mcs.Address{})
	if err != nil {
		return nil, err
	}
	top.cut.Store(cut)
	l := &lan{top: top}
	for i := range leaves {
		leaf, err := startHost(fmt.Sprint("gw", i+2), mcs.Address{Scheme: "map", HostPort: top.Addresses().MAP})
		if err != nil {
			return nil, errors.Join(err, l.close())
		}
		l.leaves = append(l.leaves, leaf)
	}
	return l, nil
}

func startHost(name string, uplink mcs.Address) (h *host, err error) {
	cfg := config.Default()
	cfg.Name = name
	cfg.Listen = config.Listen{T123: "127.0.0.1:0", MAP: "127.0.0.1:0"}
	cfg.Domains = []config.Domain{{Name: "demo", Uplink: uplink}}
	h = &host{name: name}
	h.Gateway, err = gateway.Start(cfg, gateway.Options{DropDatagrams: h.cut.Load})
	return h, err
}

func (l *lan) hosts() []*host { return append(slices.Clone(l.leaves), l.top) }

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

func (l *lan) formed(ctx context.Context) (bool, error) {
	leaves, err := snapshots(ctx, l.leaves)
	return !slices.ContainsFunc(leaves, func(d admin.Domain) bool { return d.Top || d.Merging }), err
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
func (l *lan) bytesSent(ctx context.Context) (total int64, err error) {
	domains, err := snapshots(ctx, l.hosts())
	for _, d := range domains {
		total += int64(d.Counters.UnicastBytes + d.Counters.MulticastBytes + d.Counters.RepairBytes)
	}
	return total, err
}
