package engine

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/credit"
	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/mcspdu"
)

// maxWrite bounds one writev, so that credit returns to the sources steadily.
const maxWrite = 256 << 10

// A wire is the port of a link whose PDUs cross Circuits: one per priority, or
// one for all. It belongs to the domain's goroutine, except where noted.
type wire struct {
	domain  *Domain
	conn    *Connection
	link    *domain.Link
	version mcspdu.Version
	tcs     []*tc

	dirty     bool       // listed for the next flush
	rejected  bool       // a RejectMCSPDUUltimatum is queued; input is ignored
	cause     error      // why the link is ending
	ultimatum mcspdu.PDU // the peer's, held until its other TCs are read out
	erect     mcspdu.ErectDomainRequest
	meter     meter
	seenPulse int64

	// Shared with the readers and the closer.
	draining  atomic.Bool   // the peer is leaving
	closing   atomic.Bool   // the closer has taken the output over
	pulses    atomic.Int64  // ErectDomainRequests received
	inputOver chan struct{} // closed when every TC's input has ended
	gone      chan struct{} // closed with the sockets
	goneOnce  sync.Once
}

// A tc is one transport connection of a wire.
type tc struct {
	*line
	quota *quota

	queue   fifo[chunk] // the write in flight is at its head
	queued  int64       // octets in queue
	writing int         // chunks in the write in flight
	broken  bool        // a write failed
	ended   bool        // input has ended

	// The closer reads these after flight.Wait and inputOver respectively.
	flight   sync.WaitGroup
	writeErr error
	readErr  error

	progress progress
}

// A chunk is framed output that keeps its source's credit until it is written.
type chunk struct {
	framed []byte
	pdus   int
	hold   *credit.Hold
}

func newWire(c *Connection, l *domain.Link, lines []*line) *wire {
	w := &wire{
		domain: c.domain, conn: c, link: l, version: l.Version(),
		inputOver: make(chan struct{}), gone: make(chan struct{}),
	}
	for priority, line := range lines {
		w.tcs = append(w.tcs, &tc{line: line, quota: newQuota(&c.domain.budgets[priority])})
	}
	return w
}

// start binds the link and begins to read.
func (w *wire) start() error {
	if err := w.domain.machine.Bind(w.link, w, nil); err != nil {
		w.closing.Store(true)
		return err
	}
	for priority := range w.tcs {
		w.domain.workers.Go(func() { w.read(priority) })
	}
	return nil
}

// SendControl implements domain.Port.
func (w *wire) SendControl(p mcspdu.PDU) {
	switch p := p.(type) {
	case *mcspdu.ErectDomainRequest:
		w.erect = *p
	case *mcspdu.RejectMCSPDUUltimatum:
		w.rejected = true
	}
	b, err := mcspdu.Append(nil, w.version, p)
	if err != nil {
		if !errors.Is(err, mcspdu.ErrNoEquivalent) {
			// Leaving it out would set the two providers' states apart.
			w.domain.later(func() { w.abort(fmt.Errorf("encoding %s: %w", p.Name(), err)) })
		}
		return
	}
	w.enqueue(w.tcs[0], chunk{frame(b), 1, w.domain.cause})
}

// SendData implements domain.Port.
func (w *wire) SendData(r *domain.Run) {
	// Data sent to a closed socket draws a reset, which would destroy what the
	// leaving peer's kernel has yet to send.
	if !w.draining.Load() {
		w.enqueue(w.tcs[w.tcFor(r.Priority)], chunk{r.Framed(w.version), len(r.PDUs), r.Hold})
	}
}

// tcFor selects the TC of a data priority (6.2).
func (w *wire) tcFor(p mcspdu.Priority) int { return min(int(p), len(w.tcs)-1) }

func (w *wire) enqueue(t *tc, c chunk) {
	if t.broken || w.closing.Load() {
		return
	}
	c.hold.Retain()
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

// flush starts a write on each TC that has output and none in flight. A writer
// lives for one write, so an idle TC costs only its reader.
func (w *wire) flush() {
	w.dirty = false
	for _, t := range w.tcs {
		if t.writing > 0 || t.queue.len() == 0 {
			continue
		}
		var batch [][]byte
		size, pdus := 0, 0
		for _, c := range t.queue.all() {
			if size >= maxWrite {
				break
			}
			batch = append(batch, c.framed)
			size += len(c.framed)
			pdus += c.pdus
		}
		t.writing = len(batch)
		t.progress.density = float64(pdus) / float64(size)
		t.progress.unconfirmed = true
		t.flight.Add(1)
		w.domain.workers.Go(func() {
			err := t.Write(batch)
			t.writeErr = err
			t.flight.Done()
			w.domain.Post(func(time.Time) { w.written(t, size, err) })
		})
		w.domain.watch(w)
	}
}

func (w *wire) written(t *tc, size int, err error) {
	if w.closing.Load() {
		return
	}
	t.remove(t.writing)
	t.writing = 0
	t.progress.written += uint64(size)
	if err != nil {
		t.broken = true
		t.remove(t.queue.len())
		w.drain(Cause(err))
	}
	if t.queue.len() > 0 {
		w.markDirty()
	} else {
		t.progress.backlogged = false
	}
}

// remove takes n chunks off the queue and returns their credit.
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
