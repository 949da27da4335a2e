package island

import (
	"testing"
	"time"
)

// The confirm of a second join must not overtake the data of the first, or the user
// would get old messages, and then miss those sent while it was away.
func TestRejoinLeavesNoGap(t *testing.T) {
	for name, c := range map[string]struct{ backlog, bystander bool }{
		"behind a dead path":       {},
		"behind a backlog":         {backlog: true},
		"behind a flow that ended": {backlog: true, bystander: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSim(t, 1)
			nodes := s.tree(0, 0)
			receiver, series := nodes[1].attach(channel), nodes[0].attach().plain(channel)
			if c.bystander {
				nodes[2].attach(channel)
			}
			if !c.backlog {
				series.send(1, 1024)
				s.await(time.Second, "multicast", func() bool { return nodes[1].on(byMulticast) })
				s.Run(100 * time.Millisecond)
			}
			nodes[1].host.Faults.Loss = 1
			parent := nodes[1].up.peer.link
			parent.writing = c.backlog // The connection takes nothing for a while.

			series.send(400, 1024)
			s.Run(time.Millisecond)
			receiver.leave(channel)
			s.Run(5 * time.Millisecond)
			series.send(10, 1024)
			receiver.join(channel)
			s.Run(5 * time.Millisecond)
			if c.backlog {
				parent.Written()
				nodes[0].alarm.Wake()
			}
			s.await(time.Second, "join", func() bool { return receiver.joined[channel] })
			series.send(10, 1024)
			s.await(time.Second, "delivery", series.delivered(receiver))
		})
	}
}
