package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// While some node is on unicast, probes go out at doubling intervals.
	firstProbe = 2 * time.Millisecond
	lastProbe  = time.Second

	// When no node has relied on a group for this long, only probes go to it.
	abandonAfter = 2 * time.Second
)

// A caster is a flow's multicast sender (A.3.11) in one group.
type caster struct {
	group  *group
	sender *reliable.Sender

	beyond    wire.Paths // of the outlets in the group
	heardAt   time.Time  // when some node last relied on the group
	probeAt   time.Time
	probeWait time.Duration // zero while no probes are needed
}

func (f *flow) casterFor(now time.Time, g *group) *caster {
	for _, c := range f.casters {
		if c.group == g {
			return c
		}
	}
	c := &caster{group: g, sender: reliable.NewSender(f.streamTo(g.Group), f.next.Packet), heardAt: now}
	f.casters, g.flows = append(f.casters, c), append(g.flows, f)
	return c
}

func (f *flow) stopCasting(now time.Time, c *caster) {
	f.casters = slices.DeleteFunc(f.casters, func(other *caster) bool { return other == c })
	for _, o := range f.outlets {
		if o.caster == c {
			o.caster = nil
		}
	}
	c.group.dropFlow(now, f)
}

func (f *flow) streamTo(g wire.Group) reliable.Config {
	return reliable.Config{
		Group: g.ID, Stream: f.stream, Size: f.size, Unreliable: f.key.Unreliable,
		Buffer: f.is.cfg.Network.Buffer(g), RepairShare: f.is.cfg.RepairShare,
	}
}

func (c *caster) abandoned(now time.Time) bool {
	return !c.beyond.Multicast && now.Sub(c.heardAt) >= abandonAfter
}

// cast feeds the log to the senders, and sends what they have due. It returns its
// next deadline.
func (f *flow) cast(now time.Time) (due time.Time) {
	for _, c := range f.casters {
		if c.beyond.Multicast {
			c.heardAt = now
		}
		c.sender.Mute(f.forward || c.abandoned(now))
		due = Earliest(due, c.probe(now), c.transmit(now, f))
	}
	return due
}

// probe asks for a probe if one is due, and returns when the next will be.
func (c *caster) probe(now time.Time) time.Time {
	if !c.beyond.Unicast {
		c.probeWait = 0
		return time.Time{}
	}
	if c.probeWait == 0 || !now.Before(c.probeAt) {
		c.sender.Probe()
		c.probeWait = min(max(2*c.probeWait, firstProbe), lastProbe)
		c.probeAt = now.Add(c.probeWait)
	}
	return c.probeAt
}

func (c *caster) transmit(now time.Time, f *flow) time.Time {
	s, g, total := c.sender, c.group, f.is.cfg.Counters
	feed := func() (fed bool) {
		for s.Next() < f.next.Packet && s.Write(f.packet(s.Next()).PDU()) {
			fed = true
		}
		return fed
	}
	s.Release(f.base())
	feed()
	for {
		due := s.Poll(now, func(d reliable.Datagram) {
			if n := uint64(d.Len()); d.IsRepair() {
				total.RepairBytes += n
				g.counters.RepairBytes += n
			} else {
				total.MulticastBytes += n
				g.counters.SentBytes += n
			}
			f.is.cfg.Network.Send(g.Address, d)
		})
		if !feed() {
			return due
		}
	}
}
