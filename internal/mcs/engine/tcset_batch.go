package engine

import (
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/transport/x224"
)

// An inputBatch carries a batch of input to the domain, as a closure would, but is used again.
type inputBatch struct {
	tcSet          *tcSet
	priority, cost int
	tsdus          [][]byte
	spent          *x224.Batch // once tsdus have been handled
	run            func(time.Time)
}

var inputBatches sync.Pool

func (ts *tcSet) post(priority int, tsdus [][]byte, cost int, spent *x224.Batch) bool {
	b, ok := inputBatches.Get().(*inputBatch)
	if !ok {
		b = new(inputBatch)
		b.run = b.handle
	}
	b.tcSet = ts
	b.priority = priority
	b.cost = cost
	b.tsdus = tsdus
	b.spent = spent
	return ts.domain.Post(b.run)
}

func (b *inputBatch) handle(time.Time) {
	b.tcSet.input(b.priority, b.tsdus, b.cost)
	b.spent.Release()
	*b = inputBatch{run: b.run}
	inputBatches.Put(b)
}

// A batchReader reads a bufferedTC into memory that is used again, if it is direct.
type batchReader struct {
	*bufferedTC
	batch *x224.Batch // of the last Read
}

func (r *batchReader) Read() (tsdus [][]byte, err error) {
	r.batch = nil
	if r.direct == nil || len(r.early) > 0 {
		return r.bufferedTC.Read()
	}
	r.batch, err = r.direct.ReadBatch()
	if err != nil {
		return nil, err
	}
	return r.batch.TSDUs, nil
}

// lastOf returns the memory of the last Read once none of its PDUs is left, or else nil.
func (r *batchReader) lastOf(left [][]byte) *x224.Batch {
	if len(left) > 0 {
		return nil
	}
	return r.batch
}
