package mcs_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/mcs"
)

// The terminal joins segments by their flags alone, so the rest of a message that was cut
// would show.
func TestUnreliableDataIsShedForAStuckTerminalAlone(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{StallTimeout: time.Hour}, mcs.DomainConfig{})
	stuck := n.terminal(7)
	from, healthy := n.attach(), n.attach(7)
	const messages, size = 250, 100_000 // far more than sockets and quotas hold
	for i := range messages {
		b.ok(from.Send(b.ctx, 7, bytes.Repeat([]byte{byte(i)}, size), mcs.Unreliable))
		if m := b.message(healthy); len(m.Data) != size || m.Data[0] != byte(i) {
			t.Fatalf("message %d came as %d bytes", i, len(m.Data))
		}
	}
	if queued := n.queued(); queued > 4<<20 {
		t.Errorf("%d bytes wait for the terminal", queued)
	}

	b.ok(healthy.Close(b.ctx))
	b.repeat(10*time.Millisecond, func() error {
		return from.Send(b.ctx, 7, bytes.Repeat([]byte{messages}, size), mcs.Unreliable)
	})
	var open []byte
	whole := 0
	for len(open) != size || open[0] != messages {
		d := await[*mcspdu.Data](stuck.tcs[mcs.High])
		if d.Begin {
			open = nil
		}
		open = append(open, d.UserData...)
		if !d.End {
			continue
		}
		whole++
		if len(open) != size || open[0] != open[size-1] {
			t.Fatalf("a message of %d bytes runs from message %d to %d", len(open), open[0], open[len(open)-1])
		}
	}
	if whole >= messages {
		t.Errorf("the terminal got %d messages of %d", whole, messages)
	}
}
