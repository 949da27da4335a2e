package engine

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/buffer"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// A tcSet is the Output of a link whose PDUs cross TCs: one per priority, or
// one for all. It belongs to the domain's goroutine, except where noted.
type tcSet struct {
	domain  *Domain
	conn    *Connection
	link    *domain.Link
	version mcspdu.Version
	decoder mcspdu.DataDecoder
	tcs     []*priorityTC

	dirty       bool       // listed for the next flush
	rejected    bool       // a RejectMCSPDUUltimatum is queued; input is ignored
	cause       error      // why the link is ending
	ultimatum   mcspdu.PDU // the peer's, held until its other TCs are read out
	erect       mcspdu.ErectDomainRequest
	meter       meter
	signsSeen   int64         // signsOfLife, at the last inspection
	readingTime time.Duration // for which the peer was seen to read: see stallTimeout

	// Shared with the readers and the closer.
	draining    atomic.Bool   // the peer is leaving
	drainFrom   time.Time     // set before draining is
	closing     atomic.Bool   // the closer has taken the output over
	hasTokens   atomic.Bool   // lately, while its input was held back: see tcset_holder.go
	signsOfLife atomic.Int64  // ErectDomainRequests received
	inputOver   chan struct{} // closed when every TC's input has ended
	gone        chan struct{} // closed with the sockets
	goneOnce    sync.Once
}

// A priorityTC is one transport connection of a tcSet.
type priorityTC struct {
	*bufferedTC
	quota *quota

	queue     ring.Queue[chunk] // the write in flight is at its head
	queued    int64             // octets in queue
	uncharged int               // the sum over queue
	batch     [][]byte          // what that write has yet to send of each of its chunks
	broken    bool              // a write failed
	ended     bool              // input has ended

	// The closer reads these after flight.Wait and inputOver respectively.
	flight   sync.WaitGroup
	writeErr error
	readErr  error

	shedding shedding
	progress progress
	arrivals arrivals
	pursuit  pursuit // belongs to the reader

	write func() // sends batch; made once, to spare each write an allocation
}

// A chunk is framed output that keeps its source's credit until it is written.
type chunk struct {
	framed     []byte
	pdus       int
	unreliable bool // see tcset_shed.go
	uncharged  int  // its cost, if it counts towards maxUncharged
	hold       *credit.Hold
	buffer     *buffer.Shared // that framed lies in, if any
}

func newTCSet(c *Connection, l *domain.Link, tcs []*bufferedTC) *tcSet {
	ts := &tcSet{
		domain: c.domain, conn: c, link: l, version: l.Version(), decoder: mcspdu.DataDecoder{Nesting: c.domain.nesting()},
		inputOver: make(chan struct{}), gone: make(chan struct{}),
	}
	for priority, tc := range tcs {
		t := &priorityTC{bufferedTC: tc, quota: newQuota(&c.domain.quotaPools[priority])}
		t.write = ts.writer(t)
		ts.tcs = append(ts.tcs, t)
	}
	return ts
}

// start binds the link and begins to read.
func (ts *tcSet) start() error {
	if err := ts.domain.machine.Bind(ts.link, ts, nil); err != nil {
		ts.closing.Store(true)
		return err
	}
	for priority := range ts.tcs {
		ts.domain.workers.Go(func() { ts.read(priority) })
	}
	return nil
}

// SendControl implements domain.Output.
func (ts *tcSet) SendControl(p mcspdu.PDU) {
	switch p := p.(type) {
	case *mcspdu.ErectDomainRequest:
		ts.erect = *p
	case *mcspdu.RejectMCSPDUUltimatum:
		ts.rejected = true
	}
	b, err := mcspdu.Append(nil, ts.version, p)
	if err != nil {
		if !errors.Is(err, mcspdu.ErrNoEquivalent) {
			// Leaving it out would set the two providers' states apart.
			ts.domain.later(func() { ts.abort(fmt.Errorf("encoding %s: %w", p.Name(), err)) })
		}
		return
	}
	c := chunk{framed: frame(b), pdus: 1, hold: ts.domain.controlHold}
	if ts.link.Upward() && ts.domain.answering == ts.link {
		// An indication has caused it, as a detach causes a leave. If it kept that one's credit, it
		// could wait behind uniform data whose way down waits for the credit.
		c.hold = nil
	}
	if uncharged(p, c.hold) && !ts.link.Upward() {
		c.uncharged = len(c.framed) + pduOverhead
	}
	ts.enqueue(ts.tcs[0], c)
	if ts.tcs[0].uncharged > maxUncharged {
		ts.domain.later(func() { ts.drop(errPiledUp) })
	}
}

// SendData implements domain.Output.
func (ts *tcSet) SendData(r *domain.Run) {
	// Data sent to a closed socket draws a reset, which would destroy what the
	// leaving peer's kernel has yet to send.
	if ts.draining.Load() {
		return
	}
	t := ts.tcs[ts.tcFor(r.Priority)]
	framed := r.Framed(ts.version)
	c := chunk{framed: framed.Bytes, pdus: len(r.PDUs), hold: r.Hold, buffer: framed}
	if r.MayBeLost() && ts.mayShed() {
		t.shedding.markUnreliable(&c)
	}
	ts.enqueue(t, c)
}

// tcFor selects the TC of a data priority (6.2).
func (ts *tcSet) tcFor(p mcspdu.Priority) int { return min(int(p), len(ts.tcs)-1) }
