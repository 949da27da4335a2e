package relay

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const (
	// maxPlayers is how many may use one relay's HTTP listeners at once.
	maxPlayers = 256
	// tellTimeout bounds the wait for a gateway to take a route, which is told again soon anyway.
	tellTimeout = 50 * time.Millisecond
)

// An output gives the channel's datagrams to players.
type output struct {
	conference
	listeners []net.Listener
	senders   []*udpSender

	playersRefused, playersDropped atomic.Uint64

	// These belong to the goroutine that receives.
	told     recent[mcs.UserID, time.Time] // when each input was last told the routes
	gapAt    time.Time                     // of the last line about a gap
	unlogged int                           // datagrams lost since then

	tally             sync.Mutex // guards the rest
	players           []*player
	sources           recent[live.StreamID, struct{}]
	datagrams, octets uint64
	gone              service.Viewer // the sums of the players that have left
}

func newOutput(env service.Env, destinations []Endpoint) (*output, error) {
	out := &output{
		conference: conference{env: env},
		told:       recent[mcs.UserID, time.Time]{life: helloEvery, most: maxSources},
		sources:    recent[live.StreamID, struct{}]{life: sourceLife, most: maxSources},
	}
	out.env.Admit = func(peer netip.Addr) error {
		err := env.Admit(peer)
		if err != nil {
			out.playersRefused.Add(1)
		}
		return err
	}
	for _, to := range destinations {
		if err := out.add(to); err != nil {
			out.closeSockets()
			return nil, fmt.Errorf("cannot serve %s: %w", to, err)
		}
	}
	return out, nil
}

func (out *output) add(to Endpoint) error {
	if !to.IsHTTP() {
		s, err := newUDPSender(out.env.Log, to)
		if err != nil {
			return err
		}
		out.senders = append(out.senders, s)
		out.players = append(out.players, s.player)
		return nil
	}
	listener, err := out.env.Listen(to.HostPort())
	if err != nil {
		return err
	}
	out.env.Log.Info("listening for players", "address", listener.Addr())
	out.listeners = append(out.listeners, listener)
	return nil
}

func (out *output) closeSockets() {
	for _, listener := range out.listeners {
		listener.Close()
	}
	for _, s := range out.senders {
		s.close()
	}
}

func (out *output) run(ctx context.Context) error {
	defer out.closeSockets()
	if _, err := out.open(false); err != nil {
		return err
	}
	defer out.close()
	tasks, running := errgroup.WithContext(ctx)
	for _, listener := range out.listeners {
		tasks.Go(func() error { return out.serveHTTP(running, listener) })
	}
	for _, s := range out.senders {
		tasks.Go(func() error { return s.run(running) })
	}
	tasks.Go(func() error {
		return out.receive(running, func(event live.Event) { out.handle(running, event) })
	})
	return tasks.Wait()
}

func (out *output) handle(ctx context.Context, event live.Event) {
	now := time.Now()
	switch e := event.(type) {
	case *live.Message:
		d, ok := parseDatagram(e.Data)
		if !ok {
			return
		}
		out.tellRoutes(ctx, now, e.Sender)
		if d.kind != kindHello {
			out.spread(now, queued{d, e.Stream})
		}
	case *live.Gap:
		out.unlogged += e.Messages
	}
	if out.unlogged > 0 && now.Sub(out.gapAt) >= complaintPause {
		out.env.Log.Warn("datagrams were dropped on their way here", "count", out.unlogged)
		out.gapAt = now
		out.unlogged = 0
	}
}

func (out *output) tellRoutes(ctx context.Context, now time.Time, input mcs.UserID) {
	if at, _ := out.told.get(now, input); now.Sub(at) < helloEvery {
		return
	}
	out.told.put(now, input, now)
	ctx, cancel := context.WithTimeout(ctx, tellTimeout)
	defer cancel()
	user := out.currentUser()
	for _, s := range out.senders {
		if r, ok := s.route(); ok && user != nil {
			_ = user.Send(ctx, input.Channel(), r.message(), mcs.Top, mcs.Unreliable)
		}
	}
}

func (out *output) spread(now time.Time, q queued) {
	out.tally.Lock()
	defer out.tally.Unlock()
	out.sources.put(now, q.source, struct{}{})
	out.datagrams++
	out.octets += uint64(len(q.payload))
	for _, p := range out.players {
		if fellBehind := p.put(q); fellBehind {
			out.env.Log.Warn("player is too slow; datagrams are dropped for it", "peer", p.status().Address)
		}
	}
}

// join reports false if there is no room for p.
func (out *output) join(p *player) bool {
	out.tally.Lock()
	defer out.tally.Unlock()
	if len(out.players)-len(out.senders) >= maxPlayers {
		return false
	}
	out.players = append(out.players, p)
	return true
}

func (out *output) leave(p *player) {
	out.tally.Lock()
	defer out.tally.Unlock()
	out.players = slices.DeleteFunc(out.players, func(other *player) bool { return other == p })
	v := p.status()
	out.gone.SentBytes += v.SentBytes
	out.gone.Dropped += v.Dropped
}

func (out *output) addStatus(s *service.Status) {
	traffic := out.conference.addStatus(s)
	for _, listener := range out.listeners {
		s.Listen = append(s.Listen, listener.Addr().String())
	}
	for _, sender := range out.senders {
		if s.Problem == "" {
			s.Problem = sender.problem()
		}
	}
	out.tally.Lock()
	defer out.tally.Unlock()
	s.Sources += out.sources.count(time.Now())
	s.Frames += out.datagrams
	s.InBytes += out.octets
	s.OutBytes += out.gone.SentBytes
	s.ViewersRefused = out.playersRefused.Load()
	s.ViewersDropped = out.playersDropped.Load()
	s.Repaired += traffic.Repaired
	s.Dropped += traffic.Dropped + out.gone.Dropped
	for _, p := range out.players {
		v := p.status()
		s.Viewers = append(s.Viewers, v)
		s.OutBytes += v.SentBytes
		s.Dropped += v.Dropped
	}
}
