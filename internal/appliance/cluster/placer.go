package cluster

import (
	"context"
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
	up         *parentConn
	failure    string   // why the last call failed
	idRange    *idRange // as the provider was last told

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
		surveys:       make(chan chan<- Finding),
		closedChanged: make(chan struct{}, 1),
	}
	p.placement.Store(&Placement{Top: c.cfg.Name})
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
		pause := placeInterval
		if v, err := p.observe(ctx); err == nil {
			c, r := p.machine.seek(time.Now(), v)
			if c.parent != 0 {
				p.call(ctx, r)
			}
			if c.best != 0 {
				pause = retryTime
			}
			p.announce()
			p.report(c)
		}
		var ended <-chan struct{}
		if p.up != nil {
			ended = p.up.Done()
		}
		select {
		case a := <-p.admissions:
			a.answer <- p.admit(ctx, a)
		case finding := <-p.surveys:
			finding <- p.survey(ctx)
		case <-p.closedChanged:
		case r := <-p.results:
			p.finishCall(ctx, r)
		case <-ended:
			p.dropParent()
		case <-changed:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// observe gives the machine the domain's state and the view. It fails only when the
// gateway is closing.
func (p *placer) observe(ctx context.Context) (view, error) {
	if err := p.preferIDs(ctx); err != nil {
		return nil, err
	}
	status, err := p.provider.Status(ctx)
	if err != nil {
		return nil, err
	}
	if status.Top && p.up != nil {
		p.dropParent() // its transport may linger
	}
	v := p.c.dir.view(p.provider.Name())
	uplink := p.configuredUplink.Load()
	f := facts{
		top: status.Top, users: status.Users > 0, height: status.Height, maxHeight: status.Parameters.MaxHeight,
		lower: map[string]bool{}, hasUplink: uplink.hostport != "", uplinkTo: uplink.leadsTo(p.c.dir.peers(), v),
		merging: status.Merging, closed: p.closed.Load(), expectsOthers: p.c.joiner.expectsOthers(),
	}
	for _, member := range p.c.dir.peers() {
		f.members = append(f.members, member.ID)
	}
	for _, c := range status.Connections {
		f.lower[c.Peer] = !c.Upward
	}
	p.machine.observe(time.Now(), f, v)
	return v, nil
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
func (p *placer) report(c choice) {
	if p.machine.calling != 0 {
		return
	}
	st := p.machine.standing()
	now := Placement{Top: p.c.nameOf(st.Top.ID)}
	if p.up != nil && st.Parent != 0 {
		now.Parent = p.up.parent.Name
		now.Address = "map://" + p.up.parent.MAP.String()
	} else {
		now.Parent = p.c.nameOf(st.Parent)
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
