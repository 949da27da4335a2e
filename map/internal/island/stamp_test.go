package island

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// A stampCheck stamps the data that enters an island, and checks what comes out.
type stampCheck struct {
	rand    *rand.Rand
	next    map[*node]mcspdu.Stamp
	entered map[message][]mcspdu.Stamp // once for each point of entry
	checked int
}

// newPartnerSim returns a sim whose nodes are partners.
func newPartnerSim(t testing.TB, seed uint64) *sim {
	s := newSim(t, seed)
	s.stamps = &stampCheck{rand: rand.New(rand.NewPCG(seed, 1)), next: map[*node]mcspdu.Stamp{}, entered: map[message][]mcspdu.Stamp{}}
	return s
}

func (s *sim) messageOf(d *mcspdu.Data) message {
	sender := s.users[binary.BigEndian.Uint16(d.UserData)]
	return message{series{sender, d.Channel, d.Priority, d.Uniform, d.Unreliable}, binary.BigEndian.Uint32(d.UserData[2:])}
}

// bound returns the island as MCS knows it.
func (n *node) bound() domain.Island {
	if n.sim.stamps == nil {
		return n.island
	}
	return stampingIsland{n.island, n}
}

type stampingIsland struct {
	*Island
	node *node
}

// SendData gives a run the node's next stamps, which mostly run on from the last.
func (is stampingIsland) SendData(r *domain.Run) {
	s := is.node.sim
	c := s.stamps
	next := c.next[is.node]
	switch n := c.rand.IntN(20); {
	case n == 0:
		next = mcspdu.Stamp{}
	case n == 1 || next.Sent == 0:
		next = mcspdu.Stamp{Sent: mcspdu.Tick(c.rand.Uint64()), Ordered: mcspdu.Tick(c.rand.Uint64() * c.rand.Uint64N(2))}
	}
	if !r.PDUs[0].Unreliable && !s.lenient {
		r.Stamp = next
		c.next[is.node] = next.Plus(len(r.PDUs))
	}
	for i := 0; i < len(r.PDUs) && !s.lenient; i++ {
		m := s.messageOf(&r.PDUs[i])
		c.entered[m] = append(c.entered[m], r.Stamp.Plus(i))
	}
	is.Island.SendData(r)
}

// stampedMCS takes the stamps off the data that an island hands to MCS.
type stampedMCS struct{ *node }

func (m stampedMCS) Route(dst []*domain.Link, _ domain.Island, from *domain.Link, d *mcspdu.Data) []*domain.Link {
	return m.node.Route(dst, m.bound(), from, d)
}

func (m stampedMCS) Data(from *domain.Link, pdus []mcspdu.Data, hold *credit.Hold) {
	m.check(pdus)
	m.node.Data(from, pdus, hold)
}

func (m stampedMCS) Enter(from *domain.Link, pdus []mcspdu.Data, hold *credit.Hold) {
	m.check(pdus)
	m.node.Enter(from, pdus, hold)
}

func (m stampedMCS) check(pdus []mcspdu.Data) {
	s := m.sim
	allPartners := !slices.ContainsFunc(s.nodes, func(n *node) bool { return n.unordered })
	for i := range pdus {
		d := &pdus[i]
		if allPartners && !s.lenient {
			if message := s.messageOf(d); !slices.Contains(s.stamps.entered[message], d.Stamp) {
				s.t.Fatalf("%s: message %d on channel %d has the stamp %v, and entered with %v",
					m.name, message.number, d.Channel, d.Stamp, s.stamps.entered[message])
			}
			s.stamps.checked++
		}
		d.Stamp = mcspdu.Stamp{}
	}
}

// stir has a user send something of any kind, or leave or join a channel.
func (u *user) stir(r *rand.Rand) {
	c := channel + mcspdu.ChannelID(r.IntN(2))
	one := u.plain(c)
	one.uniform = r.IntN(3) == 0
	switch r.IntN(6) {
	case 0:
		if u.joined[c] {
			u.leave(c)
		}
		u.join(c)
	case 1:
		other := one
		other.channel = channel + (channel + 1 - c)
		for range 20 {
			one.send(1, 60)
			other.send(1+r.IntN(2), 60)
		}
	case 2:
		one.unreliable = true
		one.send(3, 900)
	default:
		one.send(1+r.IntN(12), minMessage+r.IntN(1<<r.IntN(14)))
	}
}

func TestStampsCrossTheIsland(t *testing.T) {
	for seed := range uint64(18) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := newPartnerSim(t, seed)
			s.configure = func(_ *node, cfg *Config) { cfg.Proxy = Proxy(seed % 3) }
			nodes := s.tree(0, 0, 1, 1, 3)
			for _, n := range nodes {
				n.attach(channel + mcspdu.ChannelID(s.Rand.IntN(2)))
				n.host.Faults.Loss = 0.05
			}
			r := s.stamps.rand
			for range 150 {
				s.users[r.IntN(len(s.users))].stir(r)
				switch n := nodes[r.IntN(len(nodes))]; r.IntN(40) {
				case 0:
					n.mute = !n.mute
					s.Run(abandonAfter)
				case 1:
					n.payload = simPayload - r.IntN(2)*500
				}
				s.Run(time.Duration(r.IntN(1<<r.IntN(17))) * time.Microsecond)
			}
			s.checkReleased()
			if s.stamps.checked < 1000 {
				t.Errorf("only %d stamps were checked", s.stamps.checked)
			}
		})
	}
}

func TestMalformedStampsEndTheLink(t *testing.T) {
	s := newPartnerSim(t, 1)
	var packet *mappdu.Data
	s.trace = func(_, _ *node, p mappdu.PDU) {
		if d, ok := p.(*mappdu.Data); ok && len(d.NonStandard) == 2 {
			packet = d
		}
	}
	nodes := s.tree(0)
	receiver, series := nodes[1].attach(channel), nodes[0].attach().plain(channel)
	series.send(1, 100)
	s.await(time.Second, "delivery", series.delivered(receiver))

	s.lenient = true
	packet.NonStandard[1].Data = []byte{2, 2}
	end := nodes[1].up
	end.link.Receive(s.Now(), [][]byte{wire.Framed(packet)[x224.HeaderLen:]})
	nodes[1].alarm.Wake()
	s.Run(time.Second)
	if end.cause == nil || !strings.Contains(end.cause.Error(), "more stamps than MCSPDUs") {
		t.Errorf("the cause is %v", end.cause)
	}
}
