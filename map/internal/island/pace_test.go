package island

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// Every other connection fails the test if it ends, so only the culprit is dropped.
func TestNeighbourThatNeverAcknowledgesIsDropped(t *testing.T) {
	for _, shape := range []string{"star", "tree", "chain"} {
		for _, senderAt := range []int{0, 2} {
			t.Run(fmt.Sprintf("%s/sender at node%d", shape, senderAt+1), func(t *testing.T) {
				c := newConference(t, shape, senderAt)
				for _, n := range c.nodes {
					n.supervising = false
				}
				c.warmUp()
				stuck := c.receivers[3]
				stuck.stalled = true
				end := stuck.node.up
				end.mayFail, end.peer.mayFail = true, true
				c.receivers = c.receivers[:3]
				c.send(5000, 1024)
				took := c.finish()
				if took < 12*time.Second || took > 13500*time.Millisecond || !errors.Is(end.peer.cause, domain.ErrStalled) {
					t.Errorf("the stream went on after %v; the connection's end: %v", took, end.peer.cause)
				}
			})
		}
	}
}

func TestHigherNeighbourThatNeverAcknowledgesIsLeft(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	nodes[0].supervising = false
	nodes[0].attach(channel).stalled = true
	end := nodes[1].up
	end.mayFail, end.peer.mayFail = true, true
	nodes[1].attach().plain(channel).send(10, 1024)
	took := s.await(time.Minute, "the end", func() bool { return end.closed })
	if took < 30*time.Second-paceTick || took > 31*time.Second || !errors.Is(end.cause, domain.ErrStalled) {
		t.Errorf("the connection ended after %v: %v", took, end.cause)
	}
}

func TestNodesBeforeASlowReaderAreNeverDropped(t *testing.T) {
	eachConference(t, func(t *testing.T, c *conference) {
		slow := c.receivers[1]
		for _, n := range c.nodes {
			n.supervising = n == slow.node
		}
		c.warmUp()
		slow.stalled = true
		c.send(2000, 1024)
		c.Run(2 * time.Minute)
		slow.resume()
		c.finish()
	})
}

func TestNeighbourWithoutExcusesHasLonger(t *testing.T) {
	s := newSim(t, 1)
	s.configure = func(n *node, _ *Config) { n.unordered = n.name == "node2" }
	nodes := s.tree(0)
	nodes[1].attach(channel).stalled = true
	end := nodes[1].up.peer
	end.mayFail, end.peer.mayFail = true, true
	nodes[0].attach().plain(channel).send(10, 1024)
	took := s.await(time.Minute, "the end", func() bool { return end.closed })
	if took < 30*time.Second-paceTick || took > 31*time.Second || !errors.Is(end.cause, domain.ErrStalled) {
		t.Errorf("the connection ended after %v: %v", took, end.cause)
	}
}

func TestControlPDUThatIsNotTakenHoldsNoOther(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	stuck, asker, leaver := nodes[1].attach(), nodes[1].attach(), nodes[0].attach()
	stuck.stalled = true
	leaver.detach()
	s.Run(time.Second)

	returned := 0
	for range 100 {
		hold := credittest.NewHold(func() { returned++ })
		asker.node.Control(asker.link, &mcspdu.TokenTestRequest{Initiator: asker.id, Token: 1}, hold)
		hold.Release()
		asker.node.alarm.Wake()
		s.Run(time.Millisecond)
	}
	s.Run(time.Second)
	if returned != 100 || len(stuck.held) != 1 {
		t.Errorf("the credit for %d of 100 requests came back, behind %d that are not taken", returned, len(stuck.held))
	}
	stuck.resume()
	s.checkReleased()
}

func TestExcusesDoNotCountForEver(t *testing.T) {
	c := newConference(t, "chain", 0)
	c.warmUp()
	stuck := c.receivers[3]
	stuck.stalled = true
	end := stuck.node.up
	end.mayFail, end.peer.mayFail = true, true
	c.receivers = c.receivers[:3]
	c.send(5000, 1024)
	took := c.await(3*time.Minute, "delivery", c.delivered(c.receivers...))
	if took < 149*time.Second || took > 151*time.Second || !errors.Is(end.peer.cause, domain.ErrStalled) {
		t.Errorf("the stream went on after %v; the connection's end: %v", took, end.peer.cause)
	}
}
