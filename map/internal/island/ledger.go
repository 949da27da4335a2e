package island

import (
	"errors"
	"fmt"

	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/reliable"
)

// This file has the credit for data (13.2); receipt.go has that for control PDUs.

// maxBacklog bounds what one neighbour may have sent that is not yet taken. It is what
// 128 senders at full quota come to, and only one that ignores credit should reach it.
const maxBacklog = 256 << 20

// ErrBacklog is wrapped by the cause for ending a connection that passes that bound.
var ErrBacklog = errors.New("too much unacknowledged data")

// checkBacklog ends a link whose peer sends without waiting for acknowledgements.
func (l *Link) checkBacklog() {
	octets := int64(l.sequences.octets() + l.receipts.outstanding()*controlOctets + l.waitingOctets)
	for _, in := range l.inLegs {
		log := &in.flow.log
		octets += max(int64(in.ledger.octets), log.octetsFrom(log.base()))
	}
	for _, in := range l.closedLegs {
		octets += int64(in.ledger.octets) + stepOctets
	}
	if octets > maxBacklog {
		l.fail(fmt.Errorf("%w: %d MiB", ErrBacklog, octets>>20))
	}
}

// unackedHolds keeps the holds on a flow's packets until those are acknowledged.
type unackedHolds struct{ queue ring.Queue[unackedHold] }

type unackedHold struct {
	end  reliable.Seq
	hold *credit.Hold
}

// add takes over a reference to hold, to be released once all before end is
// acknowledged.
func (u *unackedHolds) add(end reliable.Seq, hold *credit.Hold) {
	if hold != nil {
		u.queue.Push(unackedHold{end, hold})
	}
}

func (u *unackedHolds) release(acked reliable.Seq) {
	for u.queue.Len() > 0 && u.queue.At(0).end <= acked {
		u.queue.Pop().hold.Release()
	}
}

// A ledger tracks how much of what an inLeg has handed to MCS its receivers have taken.
type ledger struct {
	flow     *flow
	taken    reliable.Seq
	entries  ring.Queue[*ledgerEntry]
	octets   int          // in those
	returned int          // octets taken since the last acknowledgement
	spare    *ledgerEntry // one that was taken, to use again
}

// A ledgerEntry is the packets that were handed to MCS at once.
type ledgerEntry struct {
	credit.Hold
	ledger *ledger
	end    reliable.Seq
	octets int
	taken  bool
}

// track returns a hold for the packets up to end.
func (l *ledger) track(end reliable.Seq, octets int) *credit.Hold {
	e := l.spare
	l.spare = nil
	if e == nil {
		e = new(ledgerEntry)
	}
	*e = ledgerEntry{ledger: l, end: end, octets: octets}
	e.Init(e)
	l.octets += octets
	l.entries.Push(e)
	return &e.Hold
}

// Taken implements credit.Source.
func (e *ledgerEntry) Taken() {
	l := e.ledger
	e.taken = true
	for l.entries.Len() > 0 && (*l.entries.At(0)).taken {
		oldest := l.entries.Pop()
		l.taken = oldest.end
		l.octets -= oldest.octets
		l.returned += oldest.octets
		l.spare = oldest
	}
	l.flow.touch()
}

// A jointHold stands for several holds, whose PDUs go to MCS in one call.
type jointHold struct {
	credit.Hold
	holds []*credit.Hold
}

// joinHolds takes over a reference to each hold, and returns one in their place.
func joinHolds(holds []*credit.Hold) *credit.Hold {
	j := &jointHold{holds: holds}
	j.Init(j)
	return &j.Hold
}

// Taken implements credit.Source.
func (j *jointHold) Taken() {
	for _, h := range j.holds {
		h.Release()
	}
}
