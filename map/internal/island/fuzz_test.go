package island

import (
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// fuzzRig is a relay with flows of each kind running through it in both directions.
func fuzzRig(t testing.TB, trace func(_, _ *node, p mappdu.PDU)) (s *sim, relay *node) {
	s = newPartnerSim(t, 1)
	s.trace = trace
	nodes := s.tree(0, 1)
	for _, n := range nodes {
		plain := n.attach(channel).plain(channel)
		uniform, unreliable := plain, plain
		uniform.uniform, unreliable.unreliable = true, true
		for _, series := range []series{plain, uniform, unreliable} {
			series.send(2, 2000)
		}
	}
	s.Run(10 * time.Millisecond)
	nodes[2].host.Faults.Loss = 1
	s.users[0].plain(channel).send(1, 10)
	s.Run(400 * time.Millisecond)
	return s, nodes[1]
}

// FuzzNeighbour gives a relay two PDUs from a neighbour, and then the second again as
// the payload of a datagram. Whatever they hold, it neither panics nor keeps anything
// once that neighbour has gone.
func FuzzNeighbour(f *testing.F) {
	var last []byte
	fuzzRig(f, func(_, to *node, p mappdu.PDU) {
		if pdu := wire.Framed(p)[x224.HeaderLen:]; to.name == "node2" && len(pdu) < 200 {
			f.Add(len(pdu)%2 == 0, last, pdu)
			last = pdu
		}
	})
	f.Fuzz(func(t *testing.T, fromAbove bool, first, second []byte) {
		s, relay := fuzzRig(t, nil)
		s.lenient = true
		end := s.nodes[2].up.peer
		if fromAbove {
			end = relay.up
		}
		end.link.Receive(s.Now(), [][]byte{first, second})
		for _, f := range slices.Clone(relay.island.flows) {
			if in := f.in; in != nil && in.group != nil {
				d, _ := reliable.Parse(f.streamTo(in.group.Group).Packet(f.in.next.Packet, second).Append(nil))
				relay.island.Datagrams(s.Now(), []Arrival{{s.nodes[0].host.Addr, d}})
			}
		}
		relay.alarm.Wake()
		s.Run(time.Second)
		s.nodes[2].up.cut()
		relay.up.cut()
		s.checkReleased()
	})
}
