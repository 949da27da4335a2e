package island

import "time"

// This file keeps unreliable data off the connection of a node whose port a group floods.
//
// An unreliable flow does not slow down for a port that it overruns, and a switch that does not snoop
// goes on flooding the port after the node has left. TCP then loses most full segments, and backs off for
// so long that no control PDU gets through either. So a node whose group is lossy leaves it, and asks for
// probes. If they come, the port is free, and it asks for unicast. If not, it takes what the group brings.
const (
	floodProbe = 25 * time.Millisecond
	// The port is free once freeProbes have come in one floodPeriod.
	floodPeriod = 20 * floodProbe
	freeProbes  = 15
	// A switch has floodSettling to act on the leave. That outlasts the 3 s in which live data is
	// repaired, since the repairs of what the group has lost can fill the port by themselves.
	floodSettling = 5 * time.Second
	// After that the port counts as flooded for floodMemory.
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

// lossy reports whether the group loses too much to be relied on.
func (in *inLeg) lossy(now time.Time) bool {
	borne := in.flow.key.Unreliable && in.flow.is.flooded(now)
	return in.receiver.Lossy() && !borne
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
