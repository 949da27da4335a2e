package engine

import "time"

const (
	// maxWrite bounds one writev, so that credit returns to the sources steadily.
	maxWrite = 256 << 10
	// Up to maxOffer octets take less time to write than a writer takes to wake.
	maxOffer = 16 << 10
)

func (w *wire) enqueue(t *tc, c chunk) {
	if t.broken || w.closing.Load() {
		return
	}
	c.hold.Retain()
	c.buffer.Retain()
	t.queue.push(c)
	t.queued += int64(len(c.framed))
	w.markDirty()
}

func (w *wire) markDirty() {
	if !w.dirty {
		w.dirty = true
		w.domain.dirty = append(w.domain.dirty, w)
	}
}

// flushWires starts the output of a batch. The last wire's may be written at once, if
// the domain has nothing else to do; flushWires reports that, since it returns credit.
func (d *Domain) flushWires() (wrote bool) {
	n := len(d.dirty)
	for i, w := range d.dirty[:n] {
		wrote = w.flush(i == n-1 && len(d.inbox) == 0)
	}
	left := copy(d.dirty, d.dirty[n:])
	clear(d.dirty[left:])
	d.dirty = d.dirty[:left]
	return wrote
}

// flush starts a write on each TC that has output and none in flight. A writer
// lives for one write, so an idle TC costs only its reader.
func (w *wire) flush(offer bool) (wrote bool) {
	w.dirty = false
	for _, t := range w.tcs {
		if len(t.batch) > 0 || t.queue.len() == 0 {
			continue
		}
		w.domain.watch(w)
		if size := t.gather(); offer && size <= maxOffer && t.offer() {
			w.written(t)
			wrote = true
			continue
		}
		t.flight.Add(1)
		w.domain.workers.Add(1)
		go t.write()
	}
	return wrote
}

// gather makes the next batch, and returns its size.
func (t *tc) gather() (size int) {
	pdus := 0
	for _, c := range t.queue.all() {
		if size >= maxWrite {
			break
		}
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
func (t *tc) offer() bool {
	c, ok := t.Circuit.(interface{ Offer(framed [][]byte) int })
	if !ok {
		return false
	}
	sent := c.Offer(t.batch)
	for i, framed := range t.batch {
		n := min(sent, len(framed))
		if t.batch[i], sent = framed[n:], sent-n; n < len(framed) {
			return false
		}
	}
	return true
}

// writer returns the body of t's writers.
func (w *wire) writer(t *tc) func() {
	written := func(time.Time) { w.written(t) }
	return func() {
		defer w.domain.workers.Done()
		t.writeErr = t.Write(t.batch)
		t.flight.Done()
		w.domain.Post(written)
	}
}

func (w *wire) written(t *tc) {
	if w.closing.Load() {
		return
	}
	for _, c := range t.queue.all()[:len(t.batch)] {
		t.progress.written += uint64(len(c.framed))
		c.buffer.Release()
	}
	t.remove(len(t.batch))
	clear(t.batch)
	t.batch = t.batch[:0]
	if t.writeErr != nil {
		t.broken = true
		t.remove(t.queue.len())
		w.drain(Cause(t.writeErr))
	}
	if t.queue.len() > 0 {
		w.markDirty()
	} else {
		t.progress.backlogged = false
	}
}

// remove takes n chunks off the queue and returns their credit. Their buffers are left
// alone, because the closer may still write them.
func (t *tc) remove(n int) {
	for range n {
		c := t.queue.pop()
		t.queued -= int64(len(c.framed))
		c.hold.Release()
	}
}

func (w *wire) queued() (n int64) {
	for _, t := range w.tcs {
		n += t.queued
	}
	return n
}
