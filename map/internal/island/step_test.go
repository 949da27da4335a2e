package island

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// forge gives this end some framed PDUs that its peer did not send.
func (p *pipe) forge(framed []byte) {
	p.link.Receive(p.node.sim.Now(), slices.Collect(x224.TSDUs(framed)))
	p.node.alarm.Wake()
}

// falseFence returns a fence of top priority for a packet that the node's one flow never reaches.
func falseFence(n *node, packet reliable.Seq) []byte {
	return wire.Framed(wire.Order{Fences: []wire.Fence{{Stream: n.island.flows[0].stream, Packet: packet}}}.PDU())
}

func TestFalseFenceEndsWithItsLink(t *testing.T) {
	c := newConference(t, "chain", 0)
	c.warmUp()
	relay, faulty := c.nodes[2], c.nodes[3]
	faulty.up.peer.forge(falseFence(relay, 100_000))
	c.Run(10 * time.Millisecond)
	faulty.up.cut()
	c.Run(5 * time.Second)
	before := relay.counters.Fallbacks
	for range 12 {
		c.send(1, 1000)
		c.Run(10 * time.Second)
	}
	if n := relay.counters.Fallbacks - before; n > 0 || !relay.on(byMulticast) {
		t.Errorf("a sound path fell back %d times after the faulty neighbour had gone", n)
	}
}

func TestImpossibleFenceEndsTheLink(t *testing.T) {
	c := newConference(t, "chain", 0)
	c.warmUp()
	end := c.nodes[3].up.peer
	end.mayFail, end.peer.mayFail = true, true
	end.forge(falseFence(end.node, 1<<40))
	c.Run(time.Second)
	if end.cause == nil || !strings.Contains(end.cause.Error(), "a fence names packet") {
		t.Errorf("the connection's end: %v", end.cause)
	}
}

func TestWaitingControlPDUsCountTheirSize(t *testing.T) {
	s := newSim(t, 1)
	nodes := s.tree(0)
	nodes[1].attach().plain(channel).send(1, 100)
	s.Run(time.Second)
	end := nodes[1].up.peer
	end.mayFail, end.peer.mayFail = true, true
	end.forge(falseFence(end.node, 1000))

	large, err := mcspdu.Append(nil, s.version, &mcspdu.RejectMCSPDUUltimatum{InitialOctets: make([]byte, 16_000)})
	s.must(err)
	packer := wire.Packer{Size: simPayload}
	framed := packer.Control(large)
	for range maxBacklog / len(large) {
		end.forge(framed)
	}
	s.Run(10 * time.Millisecond)
	if !errors.Is(end.cause, ErrBacklog) {
		t.Errorf("the connection's end: %v", end.cause)
	}
}
