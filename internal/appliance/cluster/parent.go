package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/transport/redial"
	"github.com/mapgw/mapgw/mcs"
)

// callTime is what a parent has to answer in. It doubles after a failure, in case
// the parent is only slow.
const callTime = 3 * time.Second

// A callResult is the end of a call.
type callResult struct {
	parent peer
	answer []byte
	err    error
}

// call starts the one call that a machine may have under way.
func (p *placer) call(ctx context.Context, r request) {
	parent, alive := p.c.dir.peer(r.Parent)
	if !alive {
		p.machine.failed(time.Now(), deferred)
		return
	}
	limit := callTime
	if p.machine.failures[r.Parent].count > deferrals {
		limit *= 2
	}
	p.c.workers.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		answer, err := p.provider.call(ctx, parent.MAP.String(), append([]byte(requestPrefix), marshal(r)...))
		if errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("no answer in time")
		}
		p.results <- callResult{parent, answer, err}
	})
}

func (p *placer) finishCall(r callResult) {
	if r.err == nil {
		above := p.machine.above
		if st, err := unmarshal[standing](p.hear(r.answer).Standing.Value); err == nil {
			above = st
		}
		p.machine.connected(above)
		return
	}
	var said answer
	if refused, ok := errors.AsType[*mcs.RefusedError](r.err); ok {
		said = p.hear(refused.UserData)
	}
	keptOut, isKeptOut := errors.AsType[*redial.KeptOutError](r.err)
	switch {
	case isKeptOut:
		p.failure = fmt.Sprintf("%s refuses this gateway: %v", r.parent.Name, keptOut)
		p.machine.stayOut(time.Now(), min(keptOut.Left, longestStayOut))
	case said.Refusal != "":
		p.log.Debug("call deferred", "gateway", r.parent.Name, "cause", said.Refusal)
		p.machine.failed(time.Now(), deferred)
	case errors.Is(r.err, mcs.ErrParametersUnacceptable):
		p.failure = fmt.Sprintf("cannot merge into the tree of %s: the two have different domain parameters, "+
			"which stay frozen while anyone is in them; %s logs which. Configure the same limits on all gateways, or let one side empty",
			p.c.nameOf(p.machine.above.Top.ID), r.parent.Name)
		p.machine.failed(time.Now(), mismatched)
	default:
		p.log.Info("passing over a gateway that does not take the call", "gateway", r.parent.Name, "cause", r.err)
		p.machine.failed(time.Now(), unanswered)
		p.c.doubt(r.parent.ID)
		// A gateway that has just died leaves the view before it fails this often.
		if p.machine.failures[r.parent.ID].count > deferrals+3 {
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
	p.c.dir.merge(time.Now(), a.Standing)
	return a
}
