package island

import "time"

// This file keeps unreliable data off the connection of a node whose port a group floods.
//
// An unreliable flow does not slow down for a port that it overruns, and a switch that does not snoop
// goes on flooding the port after the node has left. TCP then loses most full segments, and backs off for
// so long that no control PDU gets through either. So a node whose group is lossy leaves it, and asks for
// probes. If they come, the port is free, and it asks for unicast. If not, it takes what the group brings.
// Its reliable data may then crawl, so it tells its neighbour, which drops it if it falls behind (floor.go).
const (
	floodProbe = 25 * time.Millisecond
	// The port is free once freeProbes have come in one floodPeriod.
	floodPeriod = 20 * floodProbe
	freeProbes  = 15
	// A switch has floodSettling to act on the leave.
	floodSettling = 5 * time.Second
	// The repairs of what the group has lost can fill the port by themselves, for as long as their
	// program likes. So after hushProbes of a check, the neighbour sends no other datagrams by unicast.
	hushProbes = int(3 * time.Second / floodProbe)
	// Probes may pass a flood by luck. So the check is made again if unicast then brings less than
	// 1/starvedDivisor of what the group does.
	starvedDivisor = 4
	// After a failed check the port counts as flooded for floodMemory.
	floodMemory = 5 * time.Minute
)

// A floodCheck runs while its leg's acknowledgements ask for probes.
type floodCheck struct {
	endsAt, periodEndsAt time.Time
	probes               int // in this period
}

// flooded reports whether a check has lately failed.
func (is *Island) flooded(now time.Time) bool { return now.Before(is.floodedUntil) }

// mayBeFlooded is also true while a check runs.
func (is *Island) mayBeFlooded(now time.Time) bool {
	return is.flooded(now) || now.Before(is.floodCheckEndsAt)
}

// bearsFlood reports whether the leg is to rely on its group, whatever that loses.
func (in *inLeg) bearsFlood(now time.Time) bool {
	return in.flow.key.Unreliable && in.flow.is.flooded(now)
}

// lossy reports whether the group loses too much to be relied on.
func (in *inLeg) lossy(now time.Time) bool { return in.receiver.Lossy() && !in.bearsFlood(now) }

// rateHoldDown returns the island's hold-down for a slow path, as it applies to the leg. An unreliable
// flow is exempt on a flooded port, where a copy by unicast would come on top of the group's.
func (in *inLeg) rateHoldDown(now time.Time) *holdDown {
	is := in.flow.is
	if in.flow.key.Unreliable && is.mayBeFlooded(now) {
		return &holdDown{}
	}
	return &is.slow.holdDown
}

// shunsConnection reports whether an unreliable leg asks for UDP, however much of that is lost.
// One that relies on its group asks only while that loses too much, which shows its neighbour the flood.
func (in *inLeg) shunsConnection(now time.Time) bool {
	sound := in.path == byMulticast && !in.ack.Probing && !in.receiver.Lossy()
	return in.flow.is.mayBeFlooded(now) && !sound
}

// leaveLossyGroup takes the leg out of the group. A reliable one falls back to unicast at once.
func (in *inLeg) leaveLossyGroup(now time.Time) {
	if !in.flow.key.Unreliable {
		in.fallBackForLoss(now)
		return
	}
	in.flood = floodCheck{endsAt: now.Add(floodSettling), periodEndsAt: now.Add(floodPeriod)}
	in.flow.is.floodCheckEndsAt = in.flood.endsAt
	in.ack.Probing = true
	in.listen(now, in.group)
}

func (in *inLeg) fallBackForLoss(now time.Time) {
	in.fallBack(now, lossyReason)
	in.holdDown.overrun = true
}

// judgeLossTest ends a test of a group that was lossy, if it has run its time. An unreliable leg that
// starves on unicast goes back to the group, whose losses then begin a check.
func (in *inLeg) judgeLossTest(now time.Time) {
	test := in.holdDown
	if in.holdDown.finishTest(now, in.traffic, 0) == notOver {
		return
	}
	last := in.tested
	in.tested = progress{now, in.traffic.arrived}
	free := in.path == byUnicast && !in.flow.forward && !in.group.disabled && !in.rateHoldDown(now).holds(now)
	if !in.flow.key.Unreliable || !free || last.at.IsZero() || in.receiver.Lost() == 0 {
		return
	}
	byGroup := rateOf(in.traffic.since(test.testBefore).heard, now.Sub(test.testFrom))
	if rateOf(in.traffic.arrived-last.octets, now.Sub(last.at)) < byGroup/starvedDivisor {
		in.holdDown = holdDown{length: in.holdDown.length}
		in.tested = progress{}
		in.disableUnicast(now, "unicast brings even less")
	}
}

// floodCheckDue returns when to look again at a check that is running, or the zero time.
func (in *inLeg) floodCheckDue() time.Time {
	if !in.ack.Probing {
		return time.Time{}
	}
	return in.flood.periodEndsAt
}

// checkFlood follows a check that is running.
func (in *inLeg) checkFlood(now time.Time) {
	c, is := &in.flood, in.flow.is
	switch {
	case !in.ack.Probing:
	case in.path != byMulticast: // for some other reason
		in.ack.Probing = false
	case c.probes >= freeProbes:
		in.ack.Probing = false
		is.floodCheckEndsAt = time.Time{}
		in.fallBackForLoss(now)
	case !now.Before(c.endsAt):
		in.ack.Probing = false
		is.floodedUntil = now.Add(floodMemory)
		is.cfg.Log.Warn("a live stream overruns this port, even after a leave: the switch may not snoop", "channel", in.flow.key.Channel)
		in.listen(now, in.group)
		in.receiver.SetActive(true)
	case !now.Before(c.periodEndsAt):
		c.periodEndsAt = now.Add(floodPeriod)
		c.probes = 0
	}
}

// hearsLiveGroup reports whether the neighbour has an unreliable flow by multicast. A further one then
// begins by UDP, since it may be the repair of what the first has lost to a flood.
func (l *Link) hearsLiveGroup() bool { return l.liveLeg != nil && !l.liveLeg.unicast }

// showsFlood reports whether the neighbour relies on a group that is sending, and yet asks for UDP.
// That is also so for directLife after it has left unicast.
func (o *outLeg) showsFlood() bool {
	sending := o.flow.ages.steps.Len() > 0
	return sending && !o.unicast && o.beyond.Direct && !o.beyond.Probing
}

// countProbe notes a probe that has gone out for the neighbour's check.
func (o *outLeg) countProbe() {
	o.probes++
	if o.probes >= hushProbes {
		o.link.hushedFor = o
	}
}

// hushed reports whether the neighbour's check is to see probes alone.
func (l *Link) hushed() bool { return l.hushedFor != nil }

// endCheck notes that the neighbour wants no more probes for the leg.
func (o *outLeg) endCheck() {
	o.probes = 0
	if o.link.hushedFor == o {
		o.link.hushedFor = nil
	}
}
