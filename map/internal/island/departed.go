package island

import (
	"time"

	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// departedLife outlasts any lag between two nodes of a flow.
const departedLife = 30 * time.Second

// departed remembers the flows whose inLegs have lately had their End.
type departed struct {
	byKey    map[wire.Flow]*flow
	byStream map[reliable.StreamID]*flow
	order    ring.Queue[departure]
}

type departure struct {
	flow  *flow
	until time.Time
}

func (d *departed) add(now time.Time, f *flow) {
	if d.byKey == nil {
		d.byKey = map[wire.Flow]*flow{}
		d.byStream = map[reliable.StreamID]*flow{}
	}
	d.byKey[f.key] = f
	d.byStream[f.stream] = f
	d.order.Push(departure{f, now.Add(departedLife)})
}

// flow returns the last flow of a stream, or nil.
func (d *departed) flow(s reliable.StreamID) *flow { return d.byStream[s] }

// holdDown returns that of the last flow with a key. A sender's new flow does not
// absolve a path that flaps.
func (d *departed) holdDown(key wire.Flow) holdDown {
	f := d.byKey[key]
	if f == nil {
		return holdDown{}
	}
	h := f.in.holdDown
	h.testFrom = time.Time{} // A test goes by the counts of one leg.
	return h
}

func (d *departed) expire(now time.Time) {
	for d.order.Len() > 0 && !now.Before(d.order.At(0).until) {
		f := d.order.Pop().flow
		if d.byKey[f.key] == f {
			delete(d.byKey, f.key)
		}
		if d.byStream[f.stream] == f {
			delete(d.byStream, f.stream)
		}
	}
}
