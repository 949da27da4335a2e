package cluster

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	maintainInterval = time.Second
	summaryInterval  = 2 * time.Second
	// nameClashTime is how long two gateways may share a name before it is a problem.
	// One that restarts at another address does, until its last run is found dead.
	nameClashTime = 10 * time.Second
)

// A Cluster is one gateway's part in a cluster. Its methods are safe for
// concurrent use, but Close must follow Start.
type Cluster struct {
	cfg  Config
	log  *slog.Logger
	net  network
	self identity // without addresses

	dir      *directory
	joiner   joiner
	problems problems
	roll     roll
	claims   atomic.Pointer[map[netip.Addr]*peer] // of the others
	gossip   atomic.Pointer[gossip]               // nil until there is an address
	regions  atomic.Pointer[regions]
	silences atomic.Pointer[silences]
	doubts   chan gatewayID // the members to which a call has failed
	hidden   atomic.Bool    // some member cannot call this gateway

	mu       sync.Mutex
	started  bool
	draining bool
	placers  map[string]*placer  // by domain
	keyring  *memberlist.Keyring // nil with no keys

	// These belong to the goroutine that runs maintain.
	generation      int
	nameClashSince  time.Time
	calledNewcomers map[gatewayID]bool

	refresh chan struct{}
	ctx     context.Context // ends the workers
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// New checks cfg, and opens nothing.
func New(cfg Config) (*Cluster, error) {
	c, err := newCluster(cfg, hostNetwork{})
	if err != nil {
		return nil, err
	}
	for _, d := range cfg.Domains {
		if err := c.AddDomain(d); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func newCluster(cfg Config, n network) (*Cluster, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	cfg.Fanout = cmp.Or(cfg.Fanout, DefaultFanout)
	c := &Cluster{
		cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), net: n,
		self:    identity{ID: gatewayID(rand.Uint64() | 1<<63), Name: cfg.Name, Started: time.Now().UnixNano(), Priority: cfg.Priority},
		placers: map[string]*placer{},
		doubts:  make(chan gatewayID, 1),
		refresh: make(chan struct{}, 1),
	}
	longest := netip.MustParseAddr("ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff")
	if over := len(marshal(c.identityAt(longest, math.MaxInt32))) - memberlist.MetaMaxSize; over > 0 {
		return nil, fmt.Errorf("the gateway's name is %d octets too long to gossip", over)
	}
	var err error
	c.keyring, err = newKeyring(cfg.Keys)
	if err != nil {
		return nil, err
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.dir = newDirectory(c.self.ID)
	c.problems = problems{log: c.log, current: map[string]string{}}
	c.joiner = joiner{c: c, former: map[string]netip.AddrPort{}, targets: map[string]*target{}}
	c.claims.Store(new(map[netip.Addr]*peer))
	c.regions.Store(new(regions))
	c.silences.Store(new(silences))
	c.SetJoin(cfg.Join)
	return c, nil
}

func (c *Cluster) identityAt(advertised netip.Addr, generation int) identity {
	reachable := func(at netip.AddrPort) netip.AddrPort {
		wildcard := !at.Addr().IsValid() || at.Addr().Unmap().IsUnspecified()
		if at.Port() != 0 && (wildcard || c.cfg.Advertise.IsValid()) {
			return netip.AddrPortFrom(advertised, at.Port())
		}
		return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
	}
	id := c.self
	id.Generation = generation
	id.MAP = reachable(c.cfg.MAP)
	id.T123 = reachable(c.cfg.T123)
	return id
}

// Start fails only if the port cannot be had. With no address yet, the gateway
// is a cluster of one until it has.
func (c *Cluster) Start() error {
	if err := c.bind(); err != nil {
		// Memberlist keeps only the text of the cause.
		for _, errno := range []syscall.Errno{syscall.EADDRINUSE, syscall.EACCES} {
			if strings.HasSuffix(err.Error(), errno.Error()) {
				return fmt.Errorf("gossip on port %d: %w: set another cluster.port", c.cfg.Port, errno)
			}
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.started = true
	ctx := c.ctx
	for _, p := range c.placers {
		p.start(ctx)
	}
	c.workers.Go(func() { every(ctx, maintainInterval, c.refresh, c.maintain) })
	c.workers.Go(func() { c.joiner.run(ctx) })
	if c.cfg.Claims != nil {
		c.workers.Go(func() { c.runClaims(ctx) })
	}
	if c.cfg.Beacons != nil {
		c.workers.Go(func() { c.runBeacons(ctx) })
	}
	if c.cfg.Summary != nil {
		c.workers.Go(func() { every(ctx, summaryInterval, nil, func() { c.summarize(ctx) }) })
	}
	return nil
}

// Refresh says that the host's addresses may have changed.
func (c *Cluster) Refresh() { wake(c.refresh) }

// Close stops placing, and tells the other gateways unless ctx has ended. It
// leaves the connections that it made to the provider, which ends them in order.
func (c *Cluster) Close(ctx context.Context) error {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	limit := leaveTime
	if deadline, ok := ctx.Deadline(); ok {
		limit = min(limit, time.Until(deadline))
	}
	if ctx.Err() != nil {
		limit = 0
	}
	// Closing gossip ends the workers' calls; one of them may yet open another.
	closeGossip := func() {
		if g := c.gossip.Swap(nil); g != nil {
			g.close(limit)
		}
	}
	closeGossip()
	c.workers.Wait()
	closeGossip()
	return nil
}

func (c *Cluster) maintain() {
	problem := ""
	if err := c.bind(); err != nil {
		problem = "waiting for an address to gossip on: " + err.Error()
	}
	c.problems.set("address", problem)
	c.maintainAliases()
	c.maintainIDRange()
	c.checkName()
	c.callNewcomers()
	c.callRoll()
	c.dir.expire(time.Now())
}

// bind moves gossip to the present address. While there is none the old sockets
// stay, and work again if their address returns.
func (c *Cluster) bind() error {
	addr, err := c.cfg.Address()
	if err != nil {
		return err
	}
	addr = addr.Unmap()
	if g := c.gossip.Load(); g != nil && g.bound.Addr() == addr {
		return nil
	}
	advertised, err := c.advertised(addr)
	if err != nil {
		return err
	}
	if old := c.gossip.Swap(nil); old != nil {
		old.close(0)
		c.dir.editNodes(func(nodes map[string]peer) { clear(nodes) })
	}
	g, err := c.openGossip(addr, advertised, c.generation)
	if err != nil {
		return err
	}
	c.generation++
	if c.generation == 1 {
		c.publish(keyIDs, []byte{byte(idRangeAt(g.self.gossip))})
	}
	c.gossip.Store(g)
	c.log.Info("gossiping", "address", g.self.gossip, "encrypted", c.keyring != nil)
	return nil
}

func (c *Cluster) checkName() {
	for _, p := range c.dir.peers() {
		if p.Name != c.self.Name {
			continue
		}
		if c.nameClashSince.IsZero() {
			c.nameClashSince = time.Now()
		} else if time.Since(c.nameClashSince) >= nameClashTime {
			c.problems.set("name", fmt.Sprintf("the gateway at %v is named %q too: give each its own name", p.gossip, p.Name))
		}
		return
	}
	c.nameClashSince = time.Time{}
	c.problems.set("name", "")
}

func (c *Cluster) summarize(ctx context.Context) {
	b := c.cfg.Summary(ctx)
	problem := ""
	if len(b) > MaxSummary {
		b = nil
		problem = fmt.Sprintf("this gateway's summary is left out of gossip: it has more than %d octets", MaxSummary)
	}
	c.problems.set("summary", problem)
	c.publish(keySummary, b)
}

// publish sets one of this gateway's entries, and gossips it if it has changed.
func (c *Cluster) publish(key string, value []byte) entry {
	e, changed := c.dir.publish(time.Now(), key, value)
	if g := c.gossip.Load(); changed && g != nil {
		g.spread(e)
	}
	return e
}

// wake signals c without blocking. c must have room for one signal.
func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// every calls f now, then after each pause and whenever woken, until ctx ends.
func every(ctx context.Context, pause time.Duration, woken <-chan struct{}, f func()) {
	for ctx.Err() == nil {
		f()
		select {
		case <-time.After(pause):
		case <-woken:
		case <-ctx.Done():
		}
	}
}
