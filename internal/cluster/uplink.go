package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

const (
	// callTime is what a parent has to answer in. It doubles after a failure, in
	// case the parent is only slow.
	callTime = 3 * time.Second
	// checkTime is what the host of a parent that gossip has lost has to answer in.
	checkTime = 1500 * time.Millisecond
)

// An uplink is a connection that the cluster made.
type uplink struct {
	connection
	parent peer
}

// A result is the end of a call.
type result struct {
	uplink
	err error
}

// call starts the one call that a seat may have under way.
func (p *placer) call(ctx context.Context, r request) {
	parent, alive := p.c.dir.peer(r.Parent)
	if !alive {
		p.seat.failed(time.Now(), deferred)
		return
	}
	limit := callTime
	if p.seat.failures[r.Parent].count > deferrals {
		limit *= 2
	}
	p.c.workers.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		conn, err := p.provider.call(ctx, parent.MAP.String(), append([]byte(requestPrefix), marshal(r)...))
		if errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("no answer in time")
		}
		p.results <- result{uplink{conn, parent}, err}
	})
}

func (p *placer) finishCall(ctx context.Context, r result) {
	if r.err == nil {
		above := p.seat.above
		if st, err := unmarshal[standing](p.hear(r.UserData()).Seat.Value); err == nil {
			above = st
		}
		p.seat.connected(above)
		p.up = &r.uplink
		p.c.workers.Go(func() { p.guard(ctx, r.uplink) })
		return
	}
	var said answer
	if refused, ok := errors.AsType[*mcs.RefusedError](r.err); ok {
		said = p.hear(refused.UserData)
	}
	switch {
	case said.Refusal != "":
		p.log.Debug("call deferred", "gateway", r.parent.Name, "cause", said.Refusal)
		p.seat.failed(time.Now(), deferred)
	case errors.Is(r.err, mcs.ErrParametersUnacceptable):
		p.failure = fmt.Sprintf("cannot merge into the tree of %s: the two have different domain parameters, "+
			"which stay frozen while anyone is in them; %s logs which. Configure the same limits on all gateways, or let one side empty",
			p.c.nameOf(p.seat.above.Top.ID), r.parent.Name)
		p.seat.failed(time.Now(), mismatched)
	default:
		p.log.Info("passing over a gateway that does not take the call", "gateway", r.parent.Name, "cause", r.err)
		p.seat.failed(time.Now(), unanswered)
		// One that has just died is gone from the view before this.
		if p.seat.failures[r.parent.ID].count > deferrals+3 {
			p.failure = fmt.Sprintf("%s gossips, but does not take MAP calls at %v: check its listen.map, its key and its firewall", r.parent.Name, r.parent.MAP)
		}
	}
}

// hear takes the standing in a parent's answer, which is newer than gossip's.
func (p *placer) hear(userData []byte) answer {
	a, err := unmarshal[answer](userData)
	if err != nil {
		return answer{}
	}
	p.c.dir.merge(time.Now(), a.Seat)
	return a
}

func (p *placer) dropUplink() {
	p.log.Warn("lost the parent", "gateway", p.up.parent.Name, "cause", p.up.Err())
	p.up = nil
}

// guard cuts the connection to a parent whose host has vanished, sooner than its
// silence would. Gossip's word is not enough: it may be wrong, or be all that is
// blocked, and the cut detaches every user below.
func (p *placer) guard(ctx context.Context, u uplink) {
	for {
		changed := p.c.dir.watch()
		if _, alive := p.c.dir.peer(u.parent.ID); !alive && p.vanished(ctx, u.parent) {
			p.log.Warn("the parent's host answers neither gossip nor calls; cutting the connection", "gateway", u.parent.Name)
			ended, end := context.WithCancel(ctx)
			end()
			_ = u.Close(ended) // reports the cut
			return
		}
		select {
		case <-changed:
		case <-time.After(lookupTime):
		case <-u.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// vanished tries for all of checkTime, since a call fails at once while this
// host's own link is down.
func (p *placer) vanished(ctx context.Context, parent peer) bool {
	bounded, cancel := context.WithTimeout(ctx, checkTime)
	defer cancel()
	for !hostAnswers(bounded, p.c.net, parent.MAP) {
		select {
		case <-time.After(retryTime):
		case <-bounded.Done():
			_, alive := p.c.dir.peer(parent.ID)
			return !alive && ctx.Err() == nil
		}
	}
	return false
}
