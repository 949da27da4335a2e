// Package gateway turns a configuration into a running appliance: an MCS
// provider, its MAP node, their listeners and uplinks, the cluster, the host's
// network, the services and the admin server.
package gateway

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/memory/logqueue"
	"github.com/mapgw/mapgw/internal/transport/secure"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

// Options is what a gateway needs besides its configuration.
type Options struct {
	Log     io.Writer // nil: no log
	Journal bool      // Log leads to the journal, so each line begins with its priority
	Version string    // of the program
	// StateFile stands in for host.state_file where that is not set. With neither,
	// the gateway leaves alone what a crashed one did to the host.
	StateFile string
	// DropDatagrams is that of the gateway's [mapnet.Config].
	DropDatagrams func() bool
}

// A Gateway runs from Start until Close. Its methods are safe for concurrent use.
type Gateway struct {
	opts      Options
	started   time.Time
	log       *slog.Logger
	logLevel  slog.LevelVar
	logLimit  *secure.LogLimiter
	logQueue  *logqueue.Handler
	incidents incidents

	keys     *mapnet.Keys // nil with no key file
	provider *mcs.Provider
	node     *mapnet.Node
	admin    *admin.Server
	manager  *netcfg.Manager
	cluster  atomic.Pointer[cluster.Cluster] // nil with no [cluster]
	listen   listeners
	choice   chooser
	subnets  attachedSubnets

	// changing keeps a reload apart from another, and from Close. Readers need no lock.
	changing      sync.Mutex
	settings      atomic.Pointer[settings]
	domains       atomic.Pointer[[]*domain]
	hosted        atomic.Pointer[[]*hosted]
	refusedReload atomic.Pointer[string] // why the last one failed; nil if it did not
	// adding is held from when the provider takes calls for a domain until it is in domains.
	adding sync.Mutex

	ctx     context.Context // ends the listeners, the redialling and the watch on the host
	stop    context.CancelFunc
	workers sync.WaitGroup
	failed  chan error
}

// Start returns once every listener is open whose address this host has. What has to
// wait for the network shows in the status, and follows when it can.
func Start(cfg *config.Config, opts Options) (*Gateway, error) {
	s, err := prepare(cfg)
	if err != nil {
		return nil, err
	}
	g := &Gateway{opts: opts, started: time.Now(), keys: s.keys, failed: make(chan error, 1)}
	g.settings.Store(s)
	g.domains.Store(new([]*domain))
	g.hosted.Store(new([]*hosted))
	g.openLog(cfg)
	s.warn(g.log)
	g.node, err = mapnet.NewNode(g.nodeConfig(cfg))
	if err != nil {
		g.logQueue.Flush()
		return nil, cfg.Blame("multicast", err)
	}
	g.provider = mcs.NewProvider(g.providerConfig(cfg))
	g.admin = g.newAdmin()
	g.ctx, g.stop = context.WithCancel(context.Background())
	if err := g.open(s); err != nil {
		g.listen.close()
		return nil, errors.Join(err, g.Close(context.Background()))
	}
	return g, nil
}

func (g *Gateway) nodeConfig(cfg *config.Config) mapnet.Config {
	m := cfg.Multicast
	c := mapnet.Config{
		Name:          cfg.Name,
		Groups:        m.Pools(),
		Port:          uint16(m.Port),
		ReportPort:    uint16(m.ReportPort),
		TTL:           m.TTL,
		UnicastOnly:   !m.Enabled,
		Connections:   m.Connections,
		Proxy:         m.Proxy,
		SharedGroup:   m.SharedGroup,
		MinReceivers:  m.MinReceivers,
		Taken:         g.taken,
		MaxFlows:      cfg.Limits.Flows,
		MaxGroups:     cfg.Limits.Groups,
		RepairShare:   cfg.Limits.RepairShare,
		Keys:          g.keys,
		Logger:        g.log,
		DropDatagrams: g.opts.DropDatagrams,
	}
	if m.Enabled {
		c.Interface = m.Interface
	}
	return c
}

func (g *Gateway) providerConfig(cfg *config.Config) mcs.Config {
	l := cfg.Limits
	return mcs.Config{
		Logger:                   g.log,
		Delay:                    g.delay,
		Accept:                   g.accept,
		StallTimeout:             l.StallTimeout,
		HandshakeTimeout:         l.HandshakeTimeout,
		MergeTimeout:             l.MergeTimeout,
		MaxConnections:           connectionLimit(cfg),
		MaxConnectionsPerAddress: l.ConnectionsPerAddress,
		MaxHandshakes:            l.Handshakes,
		MaxHandshakesPerAddress:  l.HandshakesPerAddress,
		MaxPendingRequests:       l.PendingRequests,
		MaxConnectSize:           l.ConnectSize,
		MaxHandshakeMemory:       l.HandshakeMemory,
		MaxNesting:               l.BERNesting,
	}
}

// open takes every port before it changes the host or serves a call, so that a gateway
// that cannot start, such as a second one by mistake, disturbs nothing.
func (g *Gateway) open(s *settings) error {
	for i := range s.Domains {
		if _, err := g.addDomain(s, i); err != nil {
			return err
		}
	}
	if err := g.bindListeners(s.Config); err != nil {
		return err
	}
	if err := g.manageHost(s.Config); err != nil {
		return err
	}
	g.watchHost()
	if err := g.startCluster(s.Config); err != nil {
		return err
	}
	for _, d := range g.allDomains() {
		d.place.start()
	}
	g.hostServices(s)
	g.serveListeners(s.Config)
	at := g.Addresses()
	g.log.Info("gateway started", "name", s.Name, "version", g.opts.Version, "t123", at.T123, "map", at.MAP, "admin", at.Admin)
	for _, d := range g.allDomains() {
		d.startUplink(g.ctx)
	}
	return nil
}

// Config returns the configuration in force. The caller must not change it.
func (g *Gateway) Config() *config.Config { return g.settings.Load().Config }

// Logger returns the gateway's log, with its level and its limit.
func (g *Gateway) Logger() *slog.Logger { return g.log }

// Failed delivers the error of a listener that has stopped for good.
func (g *Gateway) Failed() <-chan error { return g.failed }

// Close hands the gateway's part in a cluster's trees to others. Then it takes no more
// calls, delivers what is in flight and tells the peers. If ctx ends first, it cuts the
// connections that remain and returns an error.
func (g *Gateway) Close(ctx context.Context) error {
	g.handOver(ctx)
	g.stop()
	g.changing.Lock()
	defer g.changing.Unlock()
	endServices(g.allHosted())
	var errs []error
	if c := g.cluster.Load(); c != nil {
		errs = append(errs, c.Close(ctx))
	}
	for _, d := range g.allDomains() {
		d.stopUplink()
	}
	errs = append(errs, g.provider.Close(ctx), g.node.Close(), g.admin.Close())
	g.workers.Wait()
	// Last, since the data in flight may have needed the link and the route.
	if g.manager != nil {
		errs = append(errs, g.manager.Close())
	}
	g.logQueue.Flush()
	return errors.Join(errs...)
}
