package relay

import (
	"context"
	"sync"

	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs/live"
)

const (
	// maxQueued bounds what waits for one player. The oldest makes way, so all players' queues
	// share the same latest datagrams.
	maxQueued = 4 << 20
	// datagramOverhead is counted for each datagram on top of its octets.
	datagramOverhead = 256
)

// queued is a datagram that waits for a player. Its payload is shared.
type queued struct {
	datagram
	source live.StreamID
}

func (q queued) cost() int { return len(q.payload) + datagramOverhead }

// A player is the queue of one receiver of an output.
type player struct {
	ready chan struct{}

	mu         sync.Mutex
	queue      []queued
	cost       int
	overflowed bool
	viewer     service.Viewer
}

func newPlayer(address, protocol string) *player {
	return &player{ready: make(chan struct{}, 1), viewer: service.Viewer{Address: address, Protocol: protocol}}
}

// put never blocks. It reports whether the queue has overflowed for the first time.
func (p *player) put(q queued) (fellBehind bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue = append(p.queue, q)
	p.cost += q.cost()
	for p.cost > maxQueued {
		p.pop()
		p.viewer.Dropped++
		fellBehind = fellBehind || !p.overflowed
		p.overflowed = true
	}
	select {
	case p.ready <- struct{}{}:
	default:
	}
	return fellBehind
}

func (p *player) pop() queued {
	q := p.queue[0]
	p.queue[0] = queued{}
	p.queue = p.queue[1:]
	p.cost -= q.cost()
	return q
}

// next waits for a datagram. It also reports whether another waits behind that.
func (p *player) next(ctx context.Context) (q queued, more bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.queue) == 0 && ctx.Err() == nil {
		p.mu.Unlock()
		select {
		case <-p.ready:
		case <-ctx.Done():
		}
		p.mu.Lock()
	}
	if ctx.Err() != nil {
		return queued{}, false, ctx.Err()
	}
	q = p.pop()
	return q, len(p.queue) > 0, nil
}

// count notes what has become of a datagram that was taken.
func (p *player) count(octets int, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err != nil {
		p.viewer.Dropped++
	} else {
		p.viewer.SentBytes += uint64(octets)
	}
}

func (p *player) status() service.Viewer {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.viewer
}
