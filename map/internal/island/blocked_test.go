package island

import (
	"errors"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

func TestWaitingForTheWindowIsNoDeadPath(t *testing.T) {
	c := newConference(t, "star", 0)
	c.priority = mcspdu.PriorityTop
	c.warmUp()
	// A slow port makes the sender patient, and then its receiver dies.
	slow := c.receivers[0].node.host
	slow.In.Rate, slow.In.Queue = 200_000, time.Second
	bystander := c.nodes[0].attach()
	c.send(3000, 1024)
	c.Run(500 * time.Millisecond)
	slow.Faults.Loss = 1
	bystander.detach() // fences all that waits
	c.finish()
	c.wantFallbacks(1, 0, 0, 0)
}

func TestNeighbourThatIgnoresCreditIsDropped(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	nodes[0].attach(channel).stalled = true
	series, end := nodes[1].attach().plain(channel), nodes[1].up.peer
	end.mayFail = true
	for sent := 0; !end.closed; sent += simQuota {
		if sent > 2*maxBacklog {
			t.Fatalf("still connected after %d MiB", sent>>20)
		}
		series.sender.inFlight = [4]int{}
		series.send(32, 16000)
		s.Run(20 * time.Millisecond)
	}
	if !errors.Is(end.cause, ErrBacklog) {
		t.Errorf("the connection's end: %v", end.cause)
	}
}
