package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// departedLife outlasts any lag between two nodes of a flow.
const departedLife = 30 * time.Second

// departed remembers the inbound flows that have lately ended.
type departed struct {
	last map[wire.Flow]*departure
	// In a merge two users may have one id for a while, and their flows then take turns
	// at the same five fields.
	streams map[reliable.StreamID]*departure
	order   ring.Queue[*departure]
}

type departure struct {
	wire.Start // as far as it came
	holdDown
	until time.Time
}

func (d *departed) add(now time.Time, f *flow) {
	if d.last == nil {
		d.last, d.streams = map[wire.Flow]*departure{}, map[reliable.StreamID]*departure{}
	}
	gone := &departure{wire.Start{Stream: f.stream, Flow: f.key, Position: f.next}, f.inbound.holdDown, now.Add(departedLife)}
	d.last[f.key], d.streams[f.stream] = gone, gone
	d.order.Push(gone)
}

// recall returns where a flow that starts is to be taken up, and its hold-down.
// Multicast can put a node ahead of its neighbour, so a flow that is left and joined
// again may start at packets that were delivered the first time. And a sender's new
// flow does not absolve a path that flaps.
func (d *departed) recall(s wire.Start) (at wire.Position, hold holdDown) {
	at = s.Position
	if same := d.streams[s.Stream]; same != nil && same.Flow == s.Flow && same.Packet > s.Packet {
		at = same.Position
	}
	if last := d.last[s.Flow]; last != nil {
		hold = last.holdDown
	}
	return at, hold
}

func (d *departed) expire(now time.Time) {
	for d.order.Len() > 0 && !now.Before((*d.order.At(0)).until) {
		old := d.order.Pop()
		if d.last[old.Flow] == old {
			delete(d.last, old.Flow)
		}
		if d.streams[old.Stream] == old {
			delete(d.streams, old.Stream)
		}
	}
}
