package mcs_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/mcs"
)

func TestDelayedCallsLeaveRoomForOthers(t *testing.T) {
	b := newBench(t)
	open := make(chan struct{})
	var waiting atomic.Int64
	const most = 8
	top := b.node(mcs.Config{MaxHandshakes: most, Delay: func(context.Context, mcs.Incoming) <-chan struct{} {
		select {
		case <-open:
			return nil
		default:
			waiting.Add(1)
			return open
		}
	}}, mcs.DomainConfig{Maximum: mcs.Parameters{Priorities: 1}, Target: mcs.Parameters{Priorities: 1}})

	var calls []func() error
	for n := range int64(2 * most) {
		caller := b.top()
		calls = append(calls, background(func() error {
			_, err := caller.Connect(b.ctx, top.addr, mcs.Call{})
			return err
		}))
		b.eventually("the call waits", func() bool { return waiting.Load() > n })
	}
	if got := top.status().Connections; len(got) != 0 {
		t.Errorf("calls that wait made the connections %v", got)
	}
	close(open)
	for _, result := range calls {
		b.ok(result())
	}
}

func TestUpwardCountsLosses(t *testing.T) {
	b := newBench(t)
	top, low := b.top(), b.top()
	before := must((*engine.Domain)(low.Domain).Upward(b.ctx))
	conn := must(low.Connect(b.ctx, top.addr, mcs.Call{}))
	<-before.Changed
	if up := must((*engine.Domain)(low.Domain).Upward(b.ctx)); before.Connected || !up.Connected || !up.Merged || up.Losses != 0 {
		t.Errorf("got %+v, then %+v", before, up)
	}
	b.ok(conn.Close(b.ctx))
	if up := must((*engine.Domain)(low.Domain).Upward(b.ctx)); up.Connected || up.Merged || up.Losses != 1 {
		t.Errorf("got %+v after the close", up)
	}
}
