package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/transport/redial"
	"github.com/mapgw/mapgw/mcs"
)

const (
	// formingGrace is added to limits.place_timeout if the peers have answered. It lets a
	// top outwait stragglers, and by default the sum is within a caller's time for set-up.
	formingGrace = cluster.StragglerTime + 500*time.Millisecond
	// A domain with no place is surveyed often while terminals wait, and then seldom.
	seekingInterval = 25 * time.Millisecond
	aloneInterval   = 250 * time.Millisecond
)

// A phase says what a domain does with a new terminal.
type phase uint8

const (
	seeking  phase = iota // it has no place yet, and the terminal waits
	placed                // it serves, until it loses an upward connection
	alone                 // it found no place in time, and serves all the same
	refusing              // it found no place in time, and has refuse_alone
)

func (p phase) serves() bool { return p == placed || p == alone }

// A decision is a domain's phase for as long as it loses no further upward connection.
type decision struct {
	phase    phase
	since    time.Time
	losses   uint64
	replaced chan struct{}
}

// A place keeps terminals out of a domain that would be a conference of its own, where
// tokens are granted twice and messages reach no other host.
type place struct {
	g           *Gateway
	domain      *domain
	log         *slog.Logger
	timeout     time.Duration
	refuseAlone bool
	decision    atomic.Pointer[decision] // only run replaces it
}

func (g *Gateway) newPlace(d *domain, cfg *config.Config, c *config.Domain) *place {
	p := &place{g: g, domain: d, log: g.log.With("domain", c.Name), timeout: cfg.Limits.PlaceTimeout, refuseAlone: c.RefuseAlone}
	first := &decision{phase: placed, since: time.Now(), replaced: make(chan struct{})}
	hasPeers := c.HasUplink() || len(cfg.Cluster.Join) > 0
	if hasPeers && !c.Passthrough {
		first.phase = seeking
	}
	p.decision.Store(first)
	return p
}

func (p *place) start() {
	p.tellCluster()
	p.g.workers.Go(func() { p.run(p.g.ctx) })
}

func (p *place) tellCluster() {
	if c := p.g.cluster.Load(); c != nil {
		c.SetServing(p.domain.Name(), p.decision.Load().phase.serves())
	}
}

func (p *place) run(ctx context.Context) {
	for {
		up, err := p.upward(ctx)
		if err != nil {
			return // the gateway is closing
		}
		p.decide(p.next(ctx, up), up.Losses)
		var again <-chan time.Time
		switch p.decision.Load().phase {
		case seeking:
			again = time.After(seekingInterval)
		case alone, refusing:
			again = time.After(aloneInterval)
		case placed:
		}
		select {
		case <-up.Changed:
		case <-again:
		case <-ctx.Done():
		}
	}
}

// phaseAt takes account of a loss that run has yet to see. A terminal that was cut off
// by it may well call again first.
func (d *decision) phaseAt(up engine.Upward) phase {
	if d.phase.serves() && d.losses != up.Losses {
		return seeking
	}
	return d.phase
}

func (p *place) next(ctx context.Context, up engine.Upward) phase {
	last := p.decision.Load()
	if now := last.phaseAt(up); now != last.phase || now == placed {
		return now
	}
	limit := p.timeout
	switch p.survey(ctx, up) {
	case cluster.Placed:
		return placed
	case cluster.Forming:
		limit += formingGrace
	case cluster.Alone:
	}
	switch {
	case last.phase != seeking || time.Since(last.since) < limit:
		return last.phase
	case p.refuseAlone:
		return refusing
	}
	return alone
}

// survey takes a merge below a configured uplink for a place, since a gateway takes
// such a call only while it serves terminals.
func (p *place) survey(ctx context.Context, up engine.Upward) cluster.Finding {
	hasUplink := p.domain.uplink.Load() != nil
	c := p.g.cluster.Load()
	switch {
	case !hasUplink && c != nil:
		finding, _ := c.Survey(ctx, p.domain.Name()) // it fails only when the gateway is closing
		return finding
	case !hasUplink || up.Merged:
		return cluster.Placed
	case up.Connected:
		return cluster.Forming
	}
	return cluster.Alone
}

func (p *place) decide(now phase, losses uint64) {
	last := p.decision.Load()
	if now == last.phase && losses == last.losses {
		return
	}
	next := &decision{phase: now, since: last.since, losses: losses, replaced: make(chan struct{})}
	if now != last.phase {
		next.since = time.Now()
		p.logPhase(now)
	}
	p.decision.Store(next)
	close(last.replaced)
	p.tellCluster()
}

func (p *place) logPhase(now phase) {
	switch now {
	case placed:
		p.log.Info("has its place; serving terminals")
	case seeking:
		p.log.Info("lost its place; new terminals wait")
	case alone:
		p.log.Warn("found no place; serving alone", "waited", p.timeout)
	case refusing:
		p.log.Warn("found no place; refusing terminals", "waited", p.timeout)
	}
}

// waitFor returns nil unless the domain is seeking, and then a channel that is closed
// when that may have changed.
func (p *place) waitFor(ctx context.Context) <-chan struct{} {
	last := p.decision.Load()
	up, err := p.upward(ctx)
	if err != nil || last.phaseAt(up) != seeking {
		return nil
	}
	return last.replaced
}

// problem returns the empty string for a domain that has its place.
func (p *place) problem() string {
	var text string
	switch p.decision.Load().phase {
	case placed:
		return ""
	case seeking:
		text = "looking for its place; new terminals wait"
	case alone:
		text = fmt.Sprintf("serving alone: found no place among its peers in %v", p.timeout)
	case refusing:
		text = fmt.Sprintf("refusing terminals: found no place among its peers in %v, and refuse_alone is set", p.timeout)
	}
	return fmt.Sprintf("domain %s: %s", p.domain.Name(), text)
}

// placeFor returns nil for a call that needs no place, since it is how one is found.
// A gateway that calls its configured uplink counts as a terminal: it would otherwise
// serve its own too soon.
func (g *Gateway) placeFor(call mcs.Incoming) *place {
	if call.Downward || cluster.IsMemberCall(call) {
		return nil
	}
	// A reload may be adding the domain at this moment.
	g.adding.Lock()
	defer g.adding.Unlock()
	d, err := g.findDomain(call.Domain)
	if err != nil {
		return nil
	}
	return d.place
}

func (g *Gateway) delay(ctx context.Context, call mcs.Incoming) <-chan struct{} {
	if p := g.placeFor(call); p != nil {
		return p.waitFor(ctx)
	}
	return nil
}

func (g *Gateway) accept(ctx context.Context, call mcs.Incoming) ([]byte, error) {
	p := g.placeFor(call)
	if p == nil {
		return g.cluster.Load().Accept(ctx, call)
	}
	up, err := p.upward(ctx)
	if err == nil && !p.decision.Load().phaseAt(up).serves() {
		return []byte(redial.NoPlace), errors.New("this gateway has found no place among its peers")
	}
	return nil, err
}

// awaitPlaces returns once each domain has its place or has waited long enough, or
// ctx has ended.
func (g *Gateway) awaitPlaces(ctx context.Context) {
	for _, d := range g.allDomains() {
		if d.place.await(ctx) != nil {
			return
		}
	}
}

// await returns once the domain is no longer seeking, or with the error of ctx.
func (p *place) await(ctx context.Context) error {
	for {
		changed := p.waitFor(ctx)
		if changed == nil {
			return ctx.Err()
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (p *place) upward(ctx context.Context) (engine.Upward, error) {
	return (*engine.Domain)(p.domain.Domain).Upward(ctx)
}
