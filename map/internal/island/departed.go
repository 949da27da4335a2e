package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// departedLife outlasts any lag between two nodes of a flow.
const departedLife = 30 * time.Second

// departed remembers the inbound flows that have lately ended, by their five fields.
type departed struct {
	last  map[wire.Flow]*departure
	order ring.Queue[*departure]
}

type departure struct {
	wire.Start // as far as it came
	holdDown
	until time.Time
}

func (d *departed) add(now time.Time, f *flow) {
	if d.last == nil {
		d.last = map[wire.Flow]*departure{}
	}
	d.last[f.key] = &departure{wire.Start{Stream: f.stream, Flow: f.key, Position: f.next}, f.inbound.holdDown, now.Add(departedLife)}
	d.order.Push(d.last[f.key])
}

// recall returns where a flow that starts is to be taken up, and its hold-down.
// Multicast can put a node ahead of its neighbour, so a flow that is left and joined
// again may start at packets that were delivered the first time. And a sender's new
// flow does not absolve a path that flaps.
func (d *departed) recall(s wire.Start) (wire.Position, holdDown) {
	switch last := d.last[s.Flow]; {
	case last == nil:
		return s.Position, holdDown{}
	case last.Stream == s.Stream && last.Packet > s.Packet:
		return last.Position, last.holdDown
	default:
		return s.Position, last.holdDown
	}
}

func (d *departed) expire(now time.Time) {
	for d.order.Len() > 0 && !now.Before((*d.order.At(0)).until) {
		if old := d.order.Pop(); d.last[old.Flow] == old {
			delete(d.last, old.Flow)
		}
	}
}
