package island

import (
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/mcspdu"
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
