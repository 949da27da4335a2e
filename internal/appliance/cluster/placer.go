package cluster

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"
)

// placeInterval is how often a placer looks at its domain when nothing happens.
const placeInterval = 500 * time.Millisecond

// A placer runs one domain's machine against its provider. Its fields belong to its
// goroutine, except for the atomic ones and the channels.
type placer struct {
	c        *Cluster
	provider provider
	fixedIDs bool
	log      *slog.Logger
	machine  *machine

	admissions chan admission
	surveys    chan chan<- Finding
	results    chan callResult
	vanished   chan neighbour
	watches    map[neighbour]*watch
	introduced introduction // as the provider was last told
	// These are closed when the upward connection changes, and when a repair begins or ends.
	upwardChanged, repaired <-chan struct{}
	repairs                 uint64
	drains                  []chan<- error // that wait for their outcome
	draining                bool
	relay                   bool // as last logged
	drainRequests           chan drainRequest
	failure                 string   // why the last call failed
	idRange                 *idRange // as the provider was last told

	placement        atomic.Pointer[Placement]
	configuredUplink atomic.Pointer[configuredUplink]
	uplinkChanged    chan struct{}
	closed           atomic.Bool // the gateway does not serve terminals
	closedChanged    chan struct{}
}

func newPlacer(c *Cluster, pr provider, d Domain) *placer {
	p := &placer{
		c: c, provider: pr, fixedIDs: d.FixedIDs, log: c.log.With("domain", pr.Name()),
		machine:       newMachine(rank{ID: c.self.ID, Priority: c.self.Priority, Started: c.self.Started}, c.cfg.Fanout),
		admissions:    make(chan admission),
		results:       make(chan callResult, 1),
		uplinkChanged: make(chan struct{}, 1),
		vanished:      make(chan neighbour),
		watches:       map[neighbour]*watch{},
		drainRequests: make(chan drainRequest),
		surveys:       make(chan chan<- Finding),
		closedChanged: make(chan struct{}, 1),
	}
	p.placement.Store(&Placement{Top: c.cfg.Name, Fragile: onlyGateway})
	p.configuredUplink.Store(&configuredUplink{hostport: d.Uplink})
	return p
}

func (p *placer) start(ctx context.Context) {
	_ = p.preferIDs(ctx) // before a terminal can attach; run tries again
	p.c.workers.Go(func() { p.run(ctx) })
	p.c.workers.Go(func() { p.resolveUplink(ctx) })
}

// run leaves a live connection open when ctx ends: the provider closes it in order.
func (p *placer) run(ctx context.Context) {
	for ctx.Err() == nil {
		changed := p.c.dir.watch()
		pause := p.step(ctx)
		select {
		case a := <-p.admissions:
			a.answer <- p.admit(ctx, a)
		case finding := <-p.surveys:
			finding <- p.survey(ctx)
		case r := <-p.results:
			p.finishCall(r)
		case n := <-p.vanished:
			p.cutOff(n)
		case r := <-p.drainRequests:
			p.takeDrainRequest(r)
		case <-p.closedChanged:
		case <-p.upwardChanged:
		case <-p.repaired:
		case <-changed:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// step does what is due, and returns how long the next step may wait.
func (p *placer) step(ctx context.Context) time.Duration {
	up, err := p.provider.Upward(ctx)
	p.upwardChanged = up.Changed
	p.repaired = nil
	if err != nil {
		return placeInterval
	}
	v, err := p.observe(ctx)
	if err != nil {
		return placeInterval
	}
	c, r := p.machine.seek(time.Now(), v)
	if c.parent != 0 {
		p.call(ctx, r)
	}
	p.announce()
	p.report(c, v)
	p.watchNeighbours(ctx)
	p.reshape(v)
	if c.best != 0 || len(p.drains) > 0 {
		return retryTime
	}
	return placeInterval
}

// observe gives the machine the domain's state and the view. It fails only when the
// gateway is closing.
func (p *placer) observe(ctx context.Context) (view, error) {
	v := p.c.dir.view(p.provider.Name())
	uplink := p.configuredUplink.Load()
	f := facts{
		lower: map[string]bool{}, hasUplink: uplink.hostport != "", uplinkTo: uplink.leadsTo(p.c.dir.peers(), v),
		closed: p.closed.Load(), draining: p.draining, hidden: p.c.hidden.Load(),
		members: p.c.dir.peers(), expectsOthers: p.c.joiner.expectsOthers(),
	}
	if err := errors.Join(p.preferIDs(ctx), p.introduce(ctx, f)); err != nil {
		return nil, err
	}
	// In the other order, a gateway that became the top in between would seem to be below a
	// parent that is no partner.
	t, err := p.provider.partners().Tree(ctx)
	if err != nil {
		return nil, err
	}
	status, err := p.provider.Status(ctx)
	if err != nil {
		return nil, err
	}
	p.repaired = t.Repaired
	p.repairs = t.Repairs
	f.tree = newTree(t)
	f.regions = *p.c.regions.Load()
	f.relays = p.provider.calledAsRelay(f.tree.parent().Address)
	f.top = status.Top
	f.merging = status.Merging
	f.users = status.Users > 0
	f.height = status.Height
	f.maxHeight = status.Parameters.MaxHeight
	for _, c := range status.Connections {
		f.lower[c.Peer] = !c.Upward
	}
	p.machine.observe(time.Now(), f, v)
	return v, nil
}

// introduce keeps the roster's entry for this gateway up to date.
func (p *placer) introduce(ctx context.Context, f facts) error {
	i := introduction{id: p.c.self.ID, returns: !f.hasUplink, hidden: f.hidden}
	if g := p.c.gossip.Load(); g != nil && f.uplinkTo == 0 {
		i.address = g.self.MAP.String()
	}
	if i == p.introduced {
		return nil
	}
	if err := p.provider.introduce(ctx, i); err != nil {
		return err
	}
	p.introduced = i
	return nil
}

func (p *placer) preferIDs(ctx context.Context) error {
	s := p.c.ownIDRange()
	told := p.idRange != nil && *p.idRange == s
	if p.fixedIDs || told {
		return nil
	}
	first, last := s.ids()
	if err := p.provider.PreferIDs(ctx, first, last); err != nil {
		return err
	}
	p.idRange = &s
	return nil
}

// announce gossips the machine's standing.
func (p *placer) announce() entry {
	return p.c.publish(keyStanding+p.provider.Name(), marshal(p.machine.standing()))
}

func (p *placer) admit(ctx context.Context, a admission) (verdict answer) {
	v, err := p.observe(ctx)
	if err == nil {
		err = p.machine.admit(time.Now(), a.request, a.address, v)
	}
	if err != nil {
		verdict.Refusal = err.Error()
	}
	verdict.Standing = p.announce()
	return verdict
}

// report updates the placement and the problems.
func (p *placer) report(c choice, v view) {
	if p.machine.calling != 0 {
		return
	}
	st := p.machine.standing()
	p.reportRelay(st)
	now := Placement{
		Top: p.c.nameOf(st.Top.ID), Parent: p.c.nameOf(st.Parent), Repairs: p.repairs,
		Fragile: p.machine.fragility(v, p.c.nameOf),
	}
	if parent, alive := p.c.dir.peer(st.Parent); alive && !p.machine.facts.hasUplink {
		now.Address = "map://" + parent.MAP.String()
	}
	switch {
	case c.best == 0:
		p.failure = ""
	case c.tooHigh:
		now.Error = "cannot merge into the tree of " + p.c.nameOf(c.best) + ": together they would be higher than the domain's max_height"
	default:
		now.Error = p.failure
	}
	if old := p.placement.Swap(&now); now.Top != "" && (old.Top != now.Top || old.Parent != now.Parent) {
		p.log.Info("placed", "top", now.Top, "parent", now.Parent)
	}
	problem := ""
	if now.Error != "" {
		problem = "domain " + p.provider.Name() + ": " + now.Error
	}
	p.c.problems.set("domain "+p.provider.Name(), problem)
}

func (p *placer) reportRelay(st standing) {
	if st.Relay && !p.relay {
		p.log.Info("relaying for the gateways that hear this one: multicast does not pass between them and its parent",
			"parent", p.c.nameOf(st.Parent))
	}
	p.relay = st.Relay
}
