package island

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

func TestFlowsThatTakeTurnsAtOneKeyRepeatNothing(t *testing.T) {
	var d departed
	now, key := time.Unix(1, 0), wire.Flow{Sender: 2005}
	reached := map[reliable.StreamID]reliable.Seq{1: 26, 2: 46}
	for _, stream := range []reliable.StreamID{1, 2} {
		d.add(now, &flow{key: key, stream: stream, next: wire.Position{Packet: reached[stream]}, inbound: &inbound{}})
	}
	for stream, want := range reached {
		if at, _ := d.recall(wire.Start{Flow: key, Stream: stream, Position: wire.Position{Packet: 23}}); at.Packet != want {
			t.Errorf("stream %d is taken up at packet %d, want %d", stream, at.Packet, want)
		}
	}
	if d.expire(now.Add(departedLife)); len(d.last)+len(d.streams) > 0 {
		t.Error("the flows are never forgotten")
	}
}
