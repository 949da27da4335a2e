package island

import (
	"github.com/mapgw/mapgw/internal/credit"
	"github.com/mapgw/mapgw/internal/ring"
	"github.com/mapgw/mapgw/reliable"
)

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
	taken   reliable.Seq
	batches ring.Queue[*batch]
}

type batch struct {
	end   reliable.Seq
	taken bool
}

// lend returns a hold for the input up to end. Releasing it calls wake.
func (l *ledger) lend(end reliable.Seq, wake func()) *credit.Hold {
	b := &batch{end: end}
	l.batches.Push(b)
	return credit.NewHold(func() {
		b.taken = true
		for l.batches.Len() > 0 && (*l.batches.At(0)).taken {
			l.taken = l.batches.Pop().end
		}
		wake()
	})
}
