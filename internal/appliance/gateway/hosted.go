package gateway

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/internal/services/relay"
	"github.com/mapgw/mapgw/internal/services/screen"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/internal/transport/redial"
	"github.com/mapgw/mapgw/mcs"
)

// This file runs the services of [[relay]], [[share]] and [[view]].

const (
	// longestRestart is the most time between a service's failure and the next try.
	longestRestart = 2 * time.Second
	// rateInterval is the time over which a service's rates are measured.
	rateInterval = time.Second
)

// A hosted service is one table's. If it fails it is made anew, and the gateway goes on.
type hosted struct {
	table    config.Service
	password string // as it was when the service was added
	domain   *domain
	env      service.Env
	stop     context.CancelFunc
	tasks    sync.WaitGroup

	mu      sync.Mutex
	running service.Service // nil after a failure
	failure error
	rates   admin.Rates
}

func (g *Gateway) allHosted() []*hosted { return *g.hosted.Load() }

// hostServices makes the services that run match s. One whose table and password are the
// same is left alone. The others end before any begins, so that a port can change hands.
func (g *Gateway) hostServices(s *settings) {
	ending := slices.Clone(g.allHosted())
	next := make([]*hosted, len(s.Services))
	for i := range s.Services {
		same := func(h *hosted) bool { return h.table.Equal(&s.Services[i]) && h.password == s.passwords[i] }
		if j := slices.IndexFunc(ending, same); j >= 0 {
			next[i] = ending[j]
			ending = slices.Delete(ending, j, j+1)
		}
	}
	endServices(ending)
	for i := range next {
		if next[i] == nil {
			next[i] = g.host(s, i)
		}
	}
	g.hosted.Store(&next)
}

func endServices(all []*hosted) {
	for _, h := range all {
		h.stop()
	}
	for _, h := range all {
		h.tasks.Wait()
	}
}

// host starts the i'th service of s. Its sockets are bound on return, if they can be.
func (g *Gateway) host(s *settings, i int) *hosted {
	h := &hosted{table: s.Services[i], password: s.passwords[i]}
	h.domain, _ = g.findDomain(h.table.Domain) // Its configuration has been checked.
	h.env = service.Env{
		Client: mcs.ClientConfig{Attach: h.domain.attachInPlace}, Channel: mcs.ChannelID(h.table.Channel),
		Admit: func(peer netip.Addr) error {
			if h.table.Allow != nil {
				return g.subnets.admit(peer, h.table.Allow, "its table's allow")
			}
			return g.subnets.admit(peer, g.Config().Security.Allow, "security.allow")
		},
		Log: g.log.With("service", h.table.Kind, "domain", h.domain.Name(), "channel", h.table.Channel),
	}
	var ctx context.Context
	ctx, h.stop = context.WithCancel(g.ctx)
	first := h.create()
	h.tasks.Go(func() { h.keepRunning(ctx, first) })
	h.tasks.Go(func() { h.measure(ctx) })
	return h
}

// attachInPlace attaches a user when a terminal would be let in.
func (d *domain) attachInPlace(ctx context.Context) (*mcs.User, error) {
	if err := d.place.await(ctx); err != nil {
		return nil, err
	}
	if d.place.decision.Load().phase == refusing {
		return nil, errors.New("this gateway has found no place among its peers")
	}
	return d.Attach(ctx)
}

// create returns nil if the service cannot be made now.
func (h *hosted) create() (s service.Service) {
	var err error
	switch h.table.Kind {
	case config.Relay:
		s, err = relay.New(h.env, h.table.Relay)
	case config.Share:
		s, err = screen.NewShare(h.env, h.table.Share)
	case config.View:
		s, err = screen.NewView(h.env, h.table.View)
	}
	if err != nil {
		h.fail(err)
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.running = s
	return s
}

// fail logs a cause once, however often it recurs.
func (h *hosted) fail(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.failure == nil || h.failure.Error() != err.Error() {
		h.env.Log.Warn("service failed; trying again", "cause", err)
	}
	h.running = nil
	h.failure = err
}

func (h *hosted) keepRunning(ctx context.Context, first service.Service) {
	next := func() service.Service { return first }
	_ = redial.Loop(ctx, longestRestart, func() redial.Outcome {
		s := next()
		next = h.create
		if s == nil {
			return redial.Failed
		}
		err := s.Run(ctx)
		if ctx.Err() != nil {
			return redial.Stop
		}
		h.fail(cmp.Or(err, errors.New("it has ended")))
		return redial.Failed
	})
}

// measure keeps the rates, so that a single look at the status has them.
func (h *hosted) measure(ctx context.Context) {
	ticks := time.NewTicker(rateInterval)
	defer ticks.Stop()
	var before service.Status
	for at := time.Now(); ctx.Err() == nil; {
		select {
		case <-ticks.C:
		case <-ctx.Done():
		}
		now := h.status().Status
		h.mu.Lock()
		h.rates = admin.RatesBetween(&before, &now, time.Since(at))
		if h.running != nil && now.State != service.Connecting {
			h.failure = nil
		}
		h.mu.Unlock()
		before = now
		at = time.Now()
	}
}

func (h *hosted) status() admin.Service {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := admin.Service{Kind: string(h.table.Kind), Channel: h.env.Channel, Name: h.table.Name(), Rates: h.rates}
	s.State = "failed"
	if h.running != nil {
		s.Status = h.running.Status()
	}
	// A new try has mended nothing until it is connected.
	if h.failure != nil && (h.running == nil || s.State == service.Connecting) {
		s.Problem = cmp.Or(s.Problem, h.failure.Error())
	}
	return s
}

func (g *Gateway) servicesOf(d *domain) (all []admin.Service) {
	for _, h := range g.allHosted() {
		if h.domain == d {
			all = append(all, h.status())
		}
	}
	return all
}

// readPasswords finds a file that a service could not use, and lets a reload see a new password.
func (s *settings) readPasswords() (faults error) {
	for i := range s.Services {
		password, err := screen.ReadPassword(s.Services[i].PasswordFile(), slog.New(slog.DiscardHandler))
		if err != nil {
			faults = errors.Join(faults, s.Blame(s.PasswordKey(i), err))
		}
		s.passwords = append(s.passwords, password)
	}
	return faults
}
