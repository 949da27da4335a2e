package reliable

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// A slow path shows as a queue that never empties, in front of some receivers and not of
// others. A queue at the sender delays all alike. Loss makes none. A receiver that is kept
// from running now and then answers quickly in between. So each is judged by its shortest
// round trip in a period, against what the quicker receivers take on average.
const (
	lagPeriod = 250 * time.Millisecond
	// A receiver lags if its queue was never shorter than lagQueue, and its round trip never
	// less than lagFactor times that of the quickest quarter.
	lagQueue  = 10 * time.Millisecond
	lagFactor = 3
	// It is warned once that has been so for this many periods in a row.
	lagPeriods = 2
)

// lag is what a member's round trips have shown.
type lag struct {
	shortest   time.Duration // in this period, or zero if there was none
	repairWait time.Duration // in this period; it stands in for shortest on a path that is jammed
	lost       uint16        // the member's count, at the start of this period
	periods    int           // in a row, in which it has lagged
}

func (l *lag) sample(rtt time.Duration) {
	if l.shortest == 0 || rtt < l.shortest {
		l.shortest = rtt
	}
}

// Warn passes to send a warning for each receiver whose path holds the stream back, while
// that of others could carry more. A program that has a second path calls it after each
// Poll; it repeats a warning about four times a second. See [Datagram.IsWarning].
//
// If the stream is too slow to be of use, set tooSlow. Then any receiver is warned whose path
// has a standing queue or loses packets, however the others fare.
func (s *Sender) Warn(now time.Time, tooSlow bool, send func(to netip.AddrPort, d Datagram)) {
	if now.Sub(s.judgedAt) < lagPeriod {
		return
	}
	s.judgedAt = now
	for _, addr := range s.members.laggards(tooSlow) {
		// It names no packet that the receiver has yet to hear of, since it may overtake them.
		d := s.cfg.datagram(kindHeartbeat, flagWarning, s.members[addr].seen, nil)
		d.rtt = encodeRTT(s.worst.rtt)
		send(addr, d)
	}
}

// laggards ends a period, and returns the members to warn.
func (ms members) laggards(tooSlow bool) (found []netip.AddrPort) {
	quick := ms.quickRTT()
	for addr, m := range ms {
		shortest := cmp.Or(m.lag.shortest, m.lag.repairWait)
		queued := shortest-m.minRTT >= lagQueue
		lags := queued && shortest >= lagFactor*quick
		if tooSlow {
			lags = queued || m.lost != m.lag.lost
		}
		m.lag.shortest = 0
		m.lag.repairWait = 0
		m.lag.lost = m.lost
		switch {
		case shortest == 0:
		case !lags:
			m.lag.periods = 0
		default:
			m.lag.periods++
			if m.lag.periods >= lagPeriods {
				found = append(found, addr)
			}
		}
	}
	slices.SortFunc(found, netip.AddrPort.Compare)
	return found
}

// quickRTT returns the round trip that a quarter of the members keep within.
func (ms members) quickRTT() time.Duration {
	var rtts []time.Duration
	for _, m := range ms {
		if rtt := max(m.rtt, m.repairWait); rtt > 0 {
			rtts = append(rtts, rtt)
		}
	}
	if len(rtts) == 0 {
		return 0
	}
	slices.Sort(rtts)
	return rtts[(len(rtts)-1)/4]
}
