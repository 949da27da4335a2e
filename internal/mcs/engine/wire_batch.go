package engine

import (
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A posting carries a batch of input to the domain, as a closure would, but is used again.
type posting struct {
	wire           *wire
	priority, cost int
	tsdus          [][]byte
	spent          *x224.Batch // once tsdus have been handled
	run            func(time.Time)
}

var postings sync.Pool

func (w *wire) post(priority int, tsdus [][]byte, cost int, spent *x224.Batch) bool {
	p, ok := postings.Get().(*posting)
	if !ok {
		p = new(posting)
		p.run = p.handle
	}
	p.wire, p.priority, p.cost, p.tsdus, p.spent = w, priority, cost, tsdus, spent
	return w.domain.Post(p.run)
}

func (p *posting) handle(time.Time) {
	p.wire.input(p.priority, p.tsdus, p.cost)
	p.spent.Release()
	*p = posting{run: p.run}
	postings.Put(p)
}

// A lender reads a line into memory that is used again, if its Circuit can do that.
type lender struct {
	*line
	batch *x224.Batch // of the last Read
}

func (l *lender) Read() (tsdus [][]byte, err error) {
	l.batch = nil
	c, ok := l.Circuit.(interface{ ReadBatch() (*x224.Batch, error) })
	if !ok || len(l.early) > 0 {
		return l.line.Read()
	}
	if l.batch, err = c.ReadBatch(); err != nil {
		return nil, err
	}
	return l.batch.TSDUs, nil
}

// lastOf returns the memory of the last Read once none of its PDUs is left, or else nil.
func (l *lender) lastOf(left [][]byte) *x224.Batch {
	if len(left) > 0 {
		return nil
	}
	return l.batch
}
