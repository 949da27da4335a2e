package mapnet

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/procedure"
)

// idle reports whether we may begin an arbitration. The mutex is held.
func (mc *mapConn) idle() bool { return !mc.procedure.Busy() && mc.due == 0 && !mc.ending }

// request begins an arbitration. The mutex is held, and the mapConn idle.
func (mc *mapConn) request(supported []arbitration.Entry) {
	mc.stale = false
	for _, p := range mc.menu.Encode(mc.procedure.Request(supported), mc.reference) {
		mc.post(mc.route(0), p)
	}
}

// reply sends a confirm. The mutex is held.
func (mc *mapConn) reply(pdus []*mappdu.ArbitrateProtocolsRequest) {
	for _, p := range pdus {
		mc.post(mc.route(0), (*mappdu.ArbitrateProtocolsConfirm)(p))
	}
}

// recount tells the higher node the counts of our subtree, if they are new to it
// (A.9.5.1). Changes during an arbitration add up to one more.
func (mc *mapConn) recount(counts island.Counts) {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	mc.stale = mc.menu.Count(counts) || mc.stale
	mc.proceed()
}

// proceed begins an arbitration that had to wait. The mutex is held.
func (mc *mapConn) proceed() {
	switch {
	case !mc.idle():
	case mc.outdated:
		mc.outdated = false
		mc.workers.Go(mc.reofferAndProceed)
	case mc.stale:
		mc.request(mc.menu.Unasked())
	}
}

// rearbitrate acts on a PDU of a later arbitration. It runs on the reader, which
// must go on while a transition is set up.
func (mc *mapConn) rearbitrate(p mappdu.PDU) {
	ctx, cancel := withDialPatience(mc.life)
	defer cancel()
	if mc.isAskedToJoin(p) {
		mc.reoffer() // There may be an island by now, whose payload size to keep to.
	}
	connect, err := mc.arbitrate(ctx, p)
	if err != nil {
		mc.fail(fmt.Errorf("MAP arbitration: %w", err))
	}
	if connect == nil {
		return
	}
	mc.workers.Go(func() {
		// Back-pressure may hold our confirm up for any time, so the wait for the
		// peer's TCs has no bound. The end that dials has one.
		if err := connect(mc.life); err != nil {
			// A peer that is leaving takes no TCs, and is about to say so on the old ones.
			grace, cancel := context.WithTimeout(mc.life, closePatience)
			defer cancel()
			_ = mc.await(grace, func() bool { return mc.ending })
			mc.fail(fmt.Errorf("change to new connections: %w", err))
		}
	})
	mc.handler.settled(mc.terms())
}

// isAskedToJoin reports whether p offers multicast on a connection that has none.
func (mc *mapConn) isAskedToJoin(p mappdu.PDU) bool {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	request, ok := p.(*mappdu.ArbitrateProtocolsRequest)
	isMulticast := func(e mappdu.ProtocolEntry) bool { return e.Type.Kind == mappdu.ReliableMulticast }
	return ok && !mc.menu.HasMulticast() && slices.ContainsFunc(request.Menu, isMulticast)
}

func (mc *mapConn) terms() island.Terms {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	return mc.menu.Terms()
}

// A connector completes the set of TCs that an arbitration has called for, if any.
type connector func(context.Context) error

// arbitrate acts on a PDU. If that ends an arbitration it returns a connector,
// which must be called.
func (mc *mapConn) arbitrate(ctx context.Context, pdu mappdu.PDU) (connector, error) {
	switch p := pdu.(type) {
	case *mappdu.ArbitrateProtocolsRequest:
		return mc.requested(ctx, p)
	case *mappdu.ArbitrateProtocolsConfirm:
		return mc.confirmed(p)
	case *mappdu.ConnectRequest, *mappdu.ConnectConfirm:
		return nil, fmt.Errorf("%s on an established connection", p.Name())
	}
	return nil, nil
}

func (mc *mapConn) confirmed(p *mappdu.ArbitrateProtocolsConfirm) (connector, error) {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	o, err := mc.procedure.Confirmed(mc.menu.Decode(p.Menu, p.MoreToCome), p.MoreToCome)
	if o == nil || mc.ending {
		return nil, err
	}
	if err := mc.settle(o); err != nil {
		return nil, err
	}
	if mc.due > 0 {
		return mc.dial, nil
	}
	mc.proceed()
	return noTCs, nil
}

func noTCs(context.Context) error { return nil }

func (mc *mapConn) requested(ctx context.Context, p *mappdu.ArbitrateProtocolsRequest) (connector, error) {
	// A.8.2.2: one set of TCs is complete before the next is begun.
	if err := mc.await(ctx, func() bool { return mc.due == 0 }); err != nil {
		return nil, err
	}
	confirm, done, err := mc.answer(p)
	if confirm == nil {
		return done, err
	}
	// The TCs follow the confirm at once, so be ready for them first.
	free, err := mc.node.calls.reserve(ctx, caller{mc.peer, p.DomainReferenceID}, mc)
	if err != nil {
		return nil, err
	}
	mc.mu.Lock()
	defer mc.mu.Unlock()
	mc.reply(confirm)
	// The next set may fall due before the waiter wakes, and needs this reservation freed.
	set := mc.set
	whole := func() bool { return mc.set > set || mc.due == 0 }
	return func(ctx context.Context) error {
		defer free()
		if err := mc.await(ctx, whole); err != nil {
			return fmt.Errorf("waiting for the peer's TCs: %w", err)
		}
		return nil
	}, nil
}

// answer takes a part of a request. With the last it sends the confirm, unless TCs
// are to follow: then it returns the confirm.
func (mc *mapConn) answer(p *mappdu.ArbitrateProtocolsRequest) ([]*mappdu.ArbitrateProtocolsRequest, connector, error) {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	if mc.ending {
		return nil, nil, nil
	}
	if len(mc.route(0).pending) > maxPending {
		return nil, nil, errors.New("the peer keeps asking, and does not read the answers")
	}
	o, err := mc.procedure.Requested(mc.menu.Decode(p.Menu, p.MoreToCome), p.MoreToCome, mc.menu.Support)
	if o == nil {
		return nil, nil, err
	}
	if err := mc.settle(o); err != nil {
		return nil, nil, err
	}
	mc.stale = mc.menu.Invited() // Anything else that was new is in the confirm.
	confirm := mc.menu.Encode(o.Reply, mc.reference)
	switch {
	case mc.due == 0:
		mc.reply(confirm)
		mc.proceed()
		return nil, noTCs, nil
	case p.DomainReferenceID == 0:
		return nil, nil, errors.New("new TCs cannot be tied to domain reference id 0")
	}
	return confirm, nil, nil
}

// settle records an outcome, and the TCs that it makes due. The mutex is held.
func (mc *mapConn) settle(o *procedure.Outcome) error {
	first := !mc.menu.Settled()
	wasInIsland := mc.menu.InIsland()
	if err := mc.menu.Settle(o.Choice, mc.peer); err != nil {
		return err
	}
	if mc.menu.BareForGood() {
		// Its packets are too large for a group, so it keeps out of the interface's island.
		mc.offer = mc.node.unicastOffer()
	}
	if !first && !wasInIsland && mc.menu.InIsland() {
		// A handover needs a new TC, even where the old one would have done.
		o.Transition = true
		mc.joining = true
	}
	switch n := mc.menu.Unicast().Connections; {
	case first:
		mc.due = n - 1
		mc.tcs[0].packer.Size = mc.menu.Unicast().MaxPayload
	case o.Transition:
		mc.set++
		mc.due = n
	}
	if q := mc.asked; q != nil {
		q.settled = true
		q.overridden = o.Reply != nil
		q.set = mc.set
		q.terms = Terms{Connections: mc.menu.Unicast().Connections, Payload: mc.menu.Unicast().MaxPayload, Fresh: o.Transition}
		mc.asked = nil
	}
	mc.changed.Broadcast()
	return nil
}
