package island

import (
	"errors"
	"fmt"

	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/memory/ring"
	"github.com/mapgw/mapgw/reliable"
)

// maxBacklog bounds what one neighbour may have sent that is not yet taken. It is what
// 128 senders at full quota come to, and only one that ignores credit should reach it.
const maxBacklog = 256 << 20

// ErrBacklog is wrapped by the cause for ending a connection that passes that bound.
var ErrBacklog = errors.New("too much unacknowledged data")

// checkBacklog ends a link whose peer sends without waiting for acknowledgements.
func (l *Link) checkBacklog() {
	octets := int64(l.ledger.octets)
	for _, f := range l.inbound {
		octets += max(int64(f.inbound.ledger.octets), f.octetsFrom(f.base()))
	}
	if octets > maxBacklog {
		l.fail(fmt.Errorf("%w: %d MiB", ErrBacklog, octets>>20))
	}
}

// debts keeps the holds on what was sent, until it is acknowledged.
type debts struct{ queue ring.Queue[debt] }

type debt struct {
	end  reliable.Seq
	hold *credit.Hold
}

// add takes over a reference to hold, to be released once all before end is
// acknowledged.
func (d *debts) add(end reliable.Seq, hold *credit.Hold) {
	if hold != nil {
		d.queue.Push(debt{end, hold})
	}
}

func (d *debts) settle(acked reliable.Seq) {
	for d.queue.Len() > 0 && d.queue.At(0).end <= acked {
		d.queue.Pop().hold.Release()
	}
}

func (d *debts) forgive() { d.settle(^reliable.Seq(0)) }

// A ledger tracks how much of what was handed to MCS its receivers have taken.
type ledger struct {
	taken    reliable.Seq
	batches  ring.Queue[*batch]
	octets   int    // in those
	returned int    // octets taken since the last acknowledgement
	spare    *batch // one that was taken, to use again
	wake     func() // called when a batch has been taken
}

type batch struct {
	credit.Hold
	ledger *ledger
	end    reliable.Seq
	octets int
	taken  bool
}

// lend returns a hold for the input up to end.
func (l *ledger) lend(end reliable.Seq, octets int) *credit.Hold {
	b := l.spare
	if l.spare = nil; b == nil {
		b = new(batch)
	}
	*b = batch{ledger: l, end: end, octets: octets}
	b.Init(b)
	l.octets += octets
	l.batches.Push(b)
	return &b.Hold
}

// Taken implements credit.Source.
func (b *batch) Taken() {
	l := b.ledger
	b.taken = true
	for l.batches.Len() > 0 && (*l.batches.At(0)).taken {
		oldest := l.batches.Pop()
		l.taken, l.octets = oldest.end, l.octets-oldest.octets
		l.returned, l.spare = l.returned+oldest.octets, oldest
	}
	l.wake()
}
