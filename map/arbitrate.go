package mapnet

import (
	"context"
	"errors"
	"fmt"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/procedure"
)

// idle reports whether we may begin an arbitration. The mutex is held.
func (b *bundle) idle() bool { return !b.procedure.Busy() && b.due == 0 && !b.ending }

// request begins an arbitration. The mutex is held, and the bundle idle.
func (b *bundle) request(supported []arbitration.Entry) {
	b.stale = false
	for _, p := range b.menu.encode(b.procedure.Request(supported), b.reference) {
		b.post(b.route(0), p)
	}
}

// reply sends a confirm. The mutex is held.
func (b *bundle) reply(pdus []*mappdu.ArbitrateProtocolsRequest) {
	for _, p := range pdus {
		b.post(b.route(0), (*mappdu.ArbitrateProtocolsConfirm)(p))
	}
}

// recount tells the higher node the counts of our subtree, if they are new to it
// (A.9.5.1). Changes during an arbitration add up to one more.
func (b *bundle) recount(counts island.Counts) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stale = b.menu.count(counts) || b.stale
	b.proceed()
}

// proceed begins an arbitration that had to wait. The mutex is held.
func (b *bundle) proceed() {
	if b.stale && b.idle() {
		b.request(b.menu.again(Terms{}))
	}
}

// rearbitrate acts on a PDU of a later arbitration. It runs on the reader, which
// must go on while a transition is set up.
func (b *bundle) rearbitrate(p mappdu.PDU) {
	ctx, cancel := withDialPatience(b.life)
	defer cancel()
	connect, err := b.arbitrate(ctx, p)
	if err != nil {
		b.fail(fmt.Errorf("MAP arbitration: %w", err))
	}
	if connect == nil {
		return
	}
	b.workers.Go(func() {
		// Back-pressure may hold our confirm up for any time, so the wait for the
		// peer's TCs has no bound. The end that dials has one.
		if err := connect(b.life); err != nil {
			// A peer that is leaving takes no TCs, and is about to say so on the old ones.
			grace, cancel := context.WithTimeout(b.life, closePatience)
			defer cancel()
			_ = b.await(grace, func() bool { return b.ending })
			b.fail(fmt.Errorf("change to new connections: %w", err))
		}
	})
	b.sink.settled(b.terms())
}

func (b *bundle) terms() island.Terms {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.menu.terms
}

// A connector completes the set of TCs that an arbitration has called for, if any.
type connector func(context.Context) error

// arbitrate acts on a PDU. If that ends an arbitration it returns a connector,
// which must be called.
func (b *bundle) arbitrate(ctx context.Context, pdu mappdu.PDU) (connector, error) {
	switch p := pdu.(type) {
	case *mappdu.ArbitrateProtocolsRequest:
		return b.requested(ctx, p)
	case *mappdu.ArbitrateProtocolsConfirm:
		return b.confirmed(p)
	case *mappdu.ConnectRequest, *mappdu.ConnectConfirm:
		return nil, fmt.Errorf("%s on an established connection", p.Name())
	}
	return nil, nil
}

func (b *bundle) confirmed(p *mappdu.ArbitrateProtocolsConfirm) (connector, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	o, err := b.procedure.Confirmed(b.menu.decode(p.Menu), p.MoreToCome)
	if o == nil || b.ending {
		return nil, err
	}
	if err := b.settle(o); err != nil {
		return nil, err
	}
	if b.due > 0 {
		return b.dial, nil
	}
	b.proceed()
	return noTCs, nil
}

func noTCs(context.Context) error { return nil }

func (b *bundle) requested(ctx context.Context, p *mappdu.ArbitrateProtocolsRequest) (connector, error) {
	// A.8.2.2: one set of TCs is complete before the next is begun.
	if err := b.await(ctx, func() bool { return b.due == 0 }); err != nil {
		return nil, err
	}
	confirm, done, err := b.answer(p)
	if confirm == nil {
		return done, err
	}
	// The TCs follow the confirm at once, so be ready for them first.
	free, err := b.node.calls.reserve(ctx, caller{b.peer, p.DomainReferenceID}, b)
	if err != nil {
		return nil, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.reply(confirm)
	// The next set may fall due before the waiter wakes, and needs this reservation freed.
	set := b.set
	whole := func() bool { return b.set > set || b.due == 0 }
	return func(ctx context.Context) error {
		defer free()
		if err := b.await(ctx, whole); err != nil {
			return fmt.Errorf("waiting for the peer's TCs: %w", err)
		}
		return nil
	}, nil
}

// answer takes a part of a request. With the last it sends the confirm, unless TCs
// are to follow: then it returns the confirm.
func (b *bundle) answer(p *mappdu.ArbitrateProtocolsRequest) ([]*mappdu.ArbitrateProtocolsRequest, connector, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ending {
		return nil, nil, nil
	}
	if len(b.route(0).pending) > maxPending {
		return nil, nil, errors.New("the peer keeps asking, and does not read the answers")
	}
	o, err := b.procedure.Requested(b.menu.decode(p.Menu), p.MoreToCome, b.menu.support)
	if o == nil {
		return nil, nil, err
	}
	if err := b.settle(o); err != nil {
		return nil, nil, err
	}
	b.stale = false // The confirm has the counts.
	confirm := b.menu.encode(o.Reply, b.reference)
	switch {
	case b.due == 0:
		b.reply(confirm)
		return nil, noTCs, nil
	case p.DomainReferenceID == 0:
		return nil, nil, errors.New("new TCs cannot be tied to domain reference id 0")
	}
	return confirm, nil, nil
}

// settle records an outcome, and the TCs that it makes due. The mutex is held.
func (b *bundle) settle(o *procedure.Outcome) error {
	first := !b.menu.settled()
	if err := b.menu.settle(o.Choice, b.peer); err != nil {
		return err
	}
	switch n := b.menu.unicast.Connections; {
	case first:
		b.due = n - 1
		b.tcs[0].packer.Size = b.menu.unicast.MaxPayload
	case o.Transition:
		b.set, b.due = b.set+1, n
	}
	if q := b.asked; q != nil {
		q.settled, q.overridden, q.set = true, o.Reply != nil, b.set
		q.terms = Terms{Connections: b.menu.unicast.Connections, Payload: b.menu.unicast.MaxPayload, Fresh: o.Transition}
		b.asked = nil
	}
	b.changed.Broadcast()
	return nil
}
