package mapnet

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

func TestAPathIsSoundOnlyLongAfterARepair(t *testing.T) {
	var w troubleWatch
	start := time.Now()
	for _, step := range []struct {
		at      time.Duration
		repairs uint64
		want    bool
	}{
		{0, 0, true},
		{time.Second, 3, false},
		{soundAfter, 3, false},
		{time.Second + soundAfter, 3, true},
	} {
		if got := w.sound(start.Add(step.at), step.repairs); got != step.want {
			t.Errorf("sound is %t at %v", got, step.at)
		}
	}
}

func TestRepairsAndWarningsStopModeration(t *testing.T) {
	for _, c := range []struct {
		name        string
		kind, flags byte // the first two octets of a datagram
		want        uint64
	}{
		{"data", 0x11, 0, 0},
		{"a heartbeat", 0x12, 0, 0},
		{"a repair", 0x11, 0x02, 1},
		{"a warning", 0x12, 0x08, 1},
	} {
		ni := &nodeInterface{subscribers: map[reliable.GroupID][]*islandNetwork{0: {new(islandNetwork)}}}
		header := make([]byte, reliable.HeaderLen)
		header[0] = c.kind
		header[1] = c.flags
		ni.sort(nil, []multicast.Datagram{{Data: header}})
		if got := ni.troubles.Load(); got != c.want {
			t.Errorf("%s counts as %d troubles, want %d", c.name, got, c.want)
		}
	}
}
