package engine

import "time"

const (
	// maxWrite bounds one writev, so that credit returns to the sources steadily.
	maxWrite = 256 << 10
	// Up to maxOffer octets take less time to write than a writer takes to wake.
	maxOffer = 16 << 10
)

func (ts *tcSet) enqueue(t *priorityTC, c chunk) {
	if t.broken || ts.closing.Load() {
		return
	}
	c.hold.Retain()
	c.buffer.Retain()
	t.queue.Push(c)
	t.queued += int64(len(c.framed))
	t.uncharged += c.uncharged
	if c.unreliable {
		t.shedding.put += int64(len(c.framed))
	}
	ts.markDirty()
}

func (ts *tcSet) markDirty() {
	if !ts.dirty {
		ts.dirty = true
		ts.domain.dirty = append(ts.domain.dirty, ts)
	}
}

// flushTCSets starts the output of a batch. The last tcSet's may be written at once, if
// the domain has nothing else to do; flushTCSets reports that, since it returns credit.
func (d *Domain) flushTCSets() (wrote bool) {
	n := len(d.dirty)
	for i, ts := range d.dirty[:n] {
		wrote = ts.flush(i == n-1 && len(d.inbox) == 0)
	}
	left := copy(d.dirty, d.dirty[n:])
	clear(d.dirty[left:])
	d.dirty = d.dirty[:left]
	return wrote
}

// flush starts a write on each TC that has output and none in flight. A writer
// lives for one write, so an idle TC costs only its reader.
func (ts *tcSet) flush(offer bool) (wrote bool) {
	ts.dirty = false
	for _, t := range ts.tcs {
		if len(t.batch) > 0 || t.queue.Len() == 0 {
			continue
		}
		ts.domain.watch(ts)
		if size := t.gather(); offer && size <= maxOffer && t.offer() {
			ts.written(t)
			wrote = true
			continue
		}
		t.flight.Add(1)
		ts.domain.workers.Add(1)
		go t.write()
	}
	return wrote
}

// gather makes the next batch, and returns its size.
func (t *priorityTC) gather() (size int) {
	pdus := 0
	for i := range t.queue.Len() {
		if size >= maxWrite {
			break
		}
		c := t.queue.At(i)
		t.batch = append(t.batch, c.framed)
		size += len(c.framed)
		pdus += c.pdus
	}
	t.progress.density = float64(pdus) / float64(size)
	t.progress.unconfirmed = true
	return size
}

// offer takes out of the batch what the socket has room for, and reports whether that
// was all.
func (t *priorityTC) offer() bool {
	if t.direct == nil {
		return false
	}
	return t.trimBatch(t.direct.Offer(t.batch))
}

// trimBatch takes the octets that were sent out of the batch, and reports whether that
// was all.
func (t *priorityTC) trimBatch(sent int) bool {
	for i, framed := range t.batch {
		n := min(sent, len(framed))
		t.batch[i] = framed[n:]
		sent -= n
		if n < len(framed) {
			return false
		}
	}
	return true
}

// writer returns the body of t's writers.
func (ts *tcSet) writer(t *priorityTC) func() {
	written := func(time.Time) { ts.written(t) }
	return func() {
		defer ts.domain.workers.Done()
		t.writeErr = t.Write(t.batch)
		t.flight.Done()
		ts.domain.Post(written)
	}
}

func (ts *tcSet) written(t *priorityTC) {
	if ts.closing.Load() {
		return
	}
	for i := range t.batch {
		c := t.queue.At(i)
		t.progress.written += uint64(len(c.framed))
		c.buffer.Release()
	}
	t.remove(len(t.batch))
	clear(t.batch)
	t.batch = t.batch[:0]
	if t.writeErr != nil {
		t.broken = true
		t.remove(t.queue.Len())
		ts.drain(Cause(t.writeErr))
	}
	if t.queue.Len() > 0 {
		ts.markDirty()
	} else {
		t.progress.backlogged = false
	}
}

// remove takes n chunks off the queue and returns their credit. Their buffers are left
// alone, because the closer may still write them.
func (t *priorityTC) remove(n int) {
	for range n {
		c := t.queue.Pop()
		t.queued -= int64(len(c.framed))
		t.uncharged -= c.uncharged
		if c.unreliable {
			t.shedding.taken += int64(len(c.framed))
		}
		c.hold.Release()
	}
	t.queue.Trim()
}

func (ts *tcSet) backlog() (n int64) {
	for _, t := range ts.tcs {
		n += t.queued
	}
	return n
}
