package island

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/simlan"
)

const (
	// A live stream of 8 Mbit/s.
	liveSize  = 4000
	liveEvery = 4 * time.Millisecond
)

// streamLive sends unreliable data for a time, and fails unless the sender never waits and the
// healthy receivers keep up throughout.
func (c *conference) streamLive(d time.Duration, healthy []*user) {
	c.t.Helper()
	const step, mostBehind = 100 * time.Millisecond, 10
	for at := time.Duration(0); at < d; at += step {
		c.trickle(liveSize, liveEvery, step)
		c.Run(step)
		if len(c.sender.waiting[c.priority]) > 0 {
			c.t.Fatalf("after %v the sender waits", at)
		}
		for _, u := range healthy {
			if behind := int(c.sender.sent[c.series]) - u.received; behind > mostBehind {
				c.t.Fatalf("after %v, %s lacks %d messages", at, u.node.name, behind)
			}
		}
	}
}

func TestUnreliableDataWaitsForNoSlowPort(t *testing.T) {
	for name, tc := range map[string]struct {
		faults simlan.Faults
		queue  time.Duration
	}{
		"multicast, short queue": {simlan.Faults{}, 5 * time.Millisecond},
		"multicast, long queue":  {simlan.Faults{}, 300 * time.Millisecond},
		"UDP unicast":            {simlan.Faults{NoMulticast: true}, 50 * time.Millisecond},
		"no UDP":                 {simlan.Faults{Loss: 1}, 50 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			c := newConference(t, "star", 0)
			c.unreliable = true
			slow := c.receivers[0]
			slow.node.host.Faults = tc.faults
			slow.node.host.In = simlan.Port{Rate: 2 * mbit, Queue: tc.queue}
			const length = 15 * time.Second // more than the patience with a neighbour
			c.streamLive(length, c.receivers[1:])

			sent := int(c.sender.sent[c.series])
			if slow.gone || slow.received < sent/10 {
				t.Errorf("with a quarter of the rate it got %d messages of %d; dropped: %t", slow.received, sent, slow.gone)
			}
			if !slow.node.on(byUnicast) {
				t.Errorf("it relies on a group that overruns its port: %+v", slow.node.island.Flows())
			}
			if behind := time.Duration(sent-int(slow.next[c.series])) * liveEvery; behind > 2*time.Second {
				t.Errorf("it is %v behind", behind)
			}
			c.finish()
			c.checkReleased()
		})
	}
}

func TestUnreliableDataWaitsForNoSilentNode(t *testing.T) {
	c := newConference(t, "star", 0)
	c.unreliable = true
	c.streamLive(time.Second, c.receivers)
	silent := c.receivers[0]
	silent.node.host.In = simlan.Port{Rate: 1, Queue: time.Millisecond}
	c.streamLive(5*time.Second, c.receivers[1:])
}

func TestUnreliableDataWaitsForNoStalledUser(t *testing.T) {
	eachConference(t, func(_ *testing.T, c *conference) {
		c.unreliable = true
		c.receivers[1].stalled = true
		c.streamLive(2*time.Second, c.receivers)
	})
}

func TestBurstLeavesNoBacklogOnASlowConnection(t *testing.T) {
	c := newConference(t, "star", 0)
	c.unreliable = true
	slow := c.receivers[0]
	slow.node.host.Faults.Loss = 1
	slow.node.host.In = port(2)
	c.streamLive(2*time.Second, nil)
	c.Run(3 * time.Second)

	before := slow.received
	c.send(400, liveSize) // 6 s at that port
	c.Run(time.Second)
	soon := slow.received
	c.Run(10 * time.Second)
	if soon == before || slow.received > soon {
		t.Errorf("%d messages came in the first second, and %d later", soon-before, slow.received-soon)
	}
}

func TestLightUnreliableFlowIsSeldomAcknowledged(t *testing.T) {
	c := newConference(t, "star", 0)
	c.unreliable = true
	c.trickle(1000, 30*time.Millisecond, 11*time.Second)
	c.Run(time.Second)
	writes := 0
	up := c.receivers[0].node.up
	for _, end := range []*pipe{up, up.peer} {
		end.afterEachPDU = func() { writes++ }
	}
	c.Run(10 * time.Second)
	if writes == 0 || writes > 70 {
		t.Errorf("%d PDUs crossed the connection in 10 s", writes)
	}
}
