package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/memory/deadline"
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

// A multicastSender sends a flow to one group (A.3.11).
type multicastSender struct {
	flow   *flow
	group  *group
	stream *reliable.Sender

	pace      groupPace
	beyond    wire.Paths // of the outLegs in the group
	heardAt   time.Time  // when some node last relied on the group
	probeAt   time.Time
	probeWait time.Duration // zero while no probes are needed
}

// multicastSenders has a flow's sender for each group. Only a bridge needs several.
type multicastSenders []*multicastSender

// in returns f's sender in a group, which it starts if need be.
func (all *multicastSenders) in(now time.Time, f *flow, g *group) *multicastSender {
	for _, s := range *all {
		if s.group == g {
			return s
		}
	}
	s := &multicastSender{flow: f, group: g, stream: reliable.NewSender(f.streamTo(g.Group), f.log.next.Packet), heardAt: now}
	*all = append(*all, s)
	g.flows = append(g.flows, f)
	return s
}

// stop removes the chosen senders.
func (all *multicastSenders) stop(now time.Time, chosen func(*multicastSender) bool) {
	for i := len(*all) - 1; i >= 0; i-- {
		s := (*all)[i]
		if !chosen(s) {
			continue
		}
		*all = slices.Delete(*all, i, i+1)
		for _, o := range s.flow.outLegs {
			if o.sender == s {
				o.sender = nil
			}
		}
		s.group.dropFlow(now, s.flow)
	}
}

// abandoned reports whether there are groups, and no one relies on any of them.
func (all *multicastSenders) abandoned(now time.Time) bool {
	for _, s := range *all {
		if !s.abandoned(now) {
			return false
		}
	}
	return len(*all) > 0
}

// serve sends what is due, and returns the next deadline.
func (all *multicastSenders) serve(now time.Time) (due time.Time) {
	for _, s := range *all {
		if s.beyond.Multicast {
			s.heardAt = now
		}
		s.stream.Mute(s.flow.forward || s.abandoned(now))
		due = deadline.Earliest(due, s.probe(now), s.transmit(now))
		if !s.flow.key.Unreliable { // which no slow path holds back
			s.stream.Warn(now, s.pace.belowMinimum(now, s.flow), s.flow.is.sendDatagram)
		}
	}
	return due
}

func (s *multicastSender) abandoned(now time.Time) bool {
	return !s.beyond.Multicast && now.Sub(s.heardAt) >= abandonAfter
}

// unused reports whether no outLeg leads into the sender's group.
func (s *multicastSender) unused() bool {
	return !slices.ContainsFunc(s.flow.outLegs, func(o *outLeg) bool { return o.sender == s })
}

// probe asks for a probe if one is due, and returns when the next will be.
func (s *multicastSender) probe(now time.Time) time.Time {
	if !s.beyond.Unicast {
		s.probeWait = 0
		return time.Time{}
	}
	if s.probeWait == 0 || !now.Before(s.probeAt) {
		s.stream.Probe()
		s.probeWait = min(max(2*s.probeWait, firstProbe), lastProbe)
		s.probeAt = now.Add(s.probeWait)
	}
	return s.probeAt
}

func (s *multicastSender) transmit(now time.Time) time.Time {
	if log := &s.flow.log; s.flow.forward {
		// These must never reach the group, where a proxy's receivers would get them twice.
		s.stream.Release(log.next.Packet)
	} else {
		s.stream.Release(log.base())
	}
	s.feed()
	for {
		due := s.stream.Poll(now, s.send)
		if !s.feed() {
			return due
		}
	}
}

// feed hands the stream as much of the log as it takes, and reports whether that was any.
func (s *multicastSender) feed() (fed bool) {
	log := &s.flow.log
	for s.stream.Next() < log.next.Packet && s.stream.Write(log.packet(s.stream.Next()).PDU()) {
		fed = true
	}
	return fed
}

func (s *multicastSender) send(d reliable.Datagram) {
	cfg := &s.flow.is.cfg
	if n := uint64(d.Len()); d.IsRepair() {
		cfg.Counters.RepairBytes += n
		s.group.counters.RepairBytes += n
	} else {
		cfg.Counters.MulticastBytes += n
		s.group.counters.SentBytes += n
	}
	cfg.Network.Send(s.group.Address, d)
}
