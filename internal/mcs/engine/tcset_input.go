package engine

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// minBatch keeps a nearly full quota from cutting input into slivers.
const minBatch = 32 << 10

// read feeds one TC's input to the domain, as fast as its quota allows.
func (ts *tcSet) read(priority int) {
	t := ts.tcs[priority]
	defer t.CloseRead()
	t.limitBatch(quotaStart)
	in := batchReader{bufferedTC: t.bufferedTC}
	var tail tail
	for {
		tsdus, err := tail.read(&in, &ts.draining)
		if err == nil && ts.closing.Load() {
			err = tail.count(tsdus)
		}
		if f := readFault(ts.version, err); f != nil {
			ts.domain.Post(func(time.Time) { ts.reject(f) })
			// Unread input would turn our close into a reset.
			_, err = io.Copy(io.Discard, t.NetConn())
			if err == nil {
				err = io.EOF
			}
		}
		if err != nil {
			ts.domain.Post(func(time.Time) { ts.inputEnded(t, err) })
			return
		}
		for len(tsdus) > 0 {
			room := ts.awaitRoom(t)
			if room == 0 {
				return
			}
			batch, cost := prefix(tsdus, max(min(room, t.quota.portion()), minBatch))
			tsdus = tsdus[len(batch):]
			t.quota.charge(cost)
			t.pursuit.read(cost-len(batch)*pduOverhead, ts.domain.StallTimeout())
			if !ts.post(priority, batch, cost, in.lastOf(tsdus)) {
				return
			}
			t.limitBatch(2 * max(room, minBatch))
			if cost >= minBatch {
				// On one thread the domain would otherwise get the whole quota at once. Its credit
				// would return in one lump, and the path stand idle until the next had been read.
				runtime.Gosched()
			}
		}
	}
}

// readFault returns the fault behind a TC's read error, or nil if there is none.
func readFault(v mcspdu.Version, err error) *fault {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*ViolationError](err); ok {
		return &fault{&domain.RejectError{Diagnostic: e.Diagnostic, Detail: e.Error()}, e.Octets}
	}
	if _, ok := errors.AsType[*EndedError](err); ok {
		return nil
	}
	return framingFault(v, err)
}

// Cause returns the cause for a connection whose TC failed with err.
func Cause(err error) error {
	if e, ok := errors.AsType[*EndedError](err); ok {
		return e.Cause
	}
	return Lost(err)
}

// prefix returns the first PDUs of tsdus that fill room, and their cost.
func prefix(tsdus [][]byte, room int) (batch [][]byte, cost int) {
	for i, b := range tsdus {
		cost += len(b) + pduOverhead
		if cost >= room {
			return tsdus[:i+1], cost
		}
	}
	return tsdus, cost
}

// input decodes a batch and gives it to the machine. It keeps no reference to tsdus.
func (ts *tcSet) input(priority int, tsdus [][]byte, cost int) {
	d := ts.domain
	t := ts.tcs[priority]
	whole := t.quota.newHold(cost)
	hold := &whole.Hold
	defer hold.Release()

	data := slices.Grow(d.scratch[:0], len(tsdus))
	deliver := func() {
		if len(data) > 0 {
			// During a Handover the link is in an island, which has not relayed this.
			d.machine.Enter(ts.link, data, hold)
			clear(data)
			data = data[:0]
		}
	}
	for _, b := range tsdus {
		if ts.rejected || t.ended {
			break
		}
		data = data[:len(data)+1]
		next := &data[len(data)-1]
		isData, err := ts.decoder.Decode(ts.version, b, next)
		if err == nil && isData && ts.tcFor(next.Priority) == priority {
			continue
		}
		*next = mcspdu.Data{}
		data = data[:len(data)-1]
		deliver()
		b = slices.Clone(b) // The machine may keep a part of anything but data.
		switch {
		case err != nil:
			ts.reject(encodingFault(ts.version, b, err))
		case isData:
			ts.reject(priorityFault(b, priority))
		default:
			// A control PDU is charged apart. Otherwise one reply that waits on
			// the peer could pin a whole batch of data, and the two ends of a
			// connection could each wait for the other to read.
			own := len(b) + pduOverhead
			whole.cost -= own
			h := &t.quota.newHold(own).Hold
			ts.control(priority, b, h)
			h.Release()
		}
	}
	deliver()
	d.scratch = data
}

func (ts *tcSet) control(priority int, b []byte, hold *credit.Hold) {
	p, err := ts.domain.nesting().Decode(ts.version, b)
	if errors.Is(err, mcspdu.ErrUnknownPDU) {
		return // 13.11
	}
	if err != nil {
		ts.reject(encodingFault(ts.version, b, err))
		return
	}
	switch p := p.(type) {
	case *mcspdu.DisconnectProviderUltimatum:
		ts.ultimatum = p
		var transport *domain.DisconnectError
		if ts.cause == nil || errors.As(ts.cause, &transport) {
			ts.cause = &domain.DisconnectError{Reason: p.Reason, ByPeer: true}
		}
		ts.inputEnded(ts.tcs[priority], io.EOF)
		return
	case *mcspdu.ErectDomainRequest:
		ts.signsOfLife.Add(1)
		if ts.conn.overT123() {
			// A gateway may report more, so that it outlasts any terminal below it.
			longest := maxLevels * ts.domain.machine.LeafInterval()
			p.SubInterval = min(p.SubInterval, int(longest.Milliseconds()))
		}
	}
	if priority != 0 {
		ts.reject(priorityFault(b, priority))
		return
	}
	ts.domain.Control(ts.link, p, hold)
}

// reject ends the connection with the diagnostic of 11.16.
func (ts *tcSet) reject(f *fault) {
	ts.domain.machine.Reject(ts.link, f.Diagnostic, f.octets, f.RejectError)
	ts.rejected = true
}

// inputEnded notes the end of one TC. That may have overtaken data on the
// others, so the link lives until they have ended too.
func (ts *tcSet) inputEnded(t *priorityTC, err error) {
	if t.ended {
		return
	}
	t.ended = true
	// A peer that has seen our ultimatum may stop in the middle of a TSDU.
	if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) && !peerLeft(err) {
		t.readErr = err
	}
	ts.drain(Cause(err))
	for _, other := range ts.tcs {
		if !other.ended {
			return
		}
	}
	close(ts.inputOver)
	ts.shut(closeBriefly)
	if ts.ultimatum != nil {
		ts.domain.Control(ts.link, ts.ultimatum, nil)
	}
	ts.domain.machine.Drop(ts.link)
}

// drain starts to read the connection out, now that the peer is leaving.
func (ts *tcSet) drain(cause error) {
	if ts.cause == nil {
		ts.cause = cause
	}
	// The closer does its own waiting. A peer that answers our ultimatum may
	// take long over the TCs that it still has to read.
	if ts.closing.Load() || ts.draining.Load() {
		return
	}
	ts.drainFrom = time.Now()
	ts.draining.Store(true)
	for _, t := range ts.tcs {
		t.NetConn().SetReadDeadline(time.Now().Add(tailSilence))
	}
}

// Limits on what follows the first sign of a connection's end. Time spent
// waiting for our own quota counts towards none of them.
const (
	tailSilence = 2 * time.Second
	tailTime    = time.Minute
	tailOctets  = 64 << 20 // well above what socket buffers hold
)

// A tail bounds the reading of one TC of a connection that is ending.
type tail struct {
	spent  time.Duration
	octets int
}

// read reads from c, within the limits if ending is set.
func (t *tail) read(c TC, ending *atomic.Bool) ([][]byte, error) {
	if !ending.Load() {
		return c.Read()
	}
	start := time.Now()
	c.NetConn().SetReadDeadline(start.Add(min(tailSilence, tailTime-t.spent)))
	tsdus, err := c.Read()
	t.spent += time.Since(start)
	if err != nil {
		return nil, err
	}
	return tsdus, t.count(tsdus)
}

func (t *tail) count(tsdus [][]byte) error {
	for _, b := range tsdus {
		t.octets += len(b) + pduOverhead
	}
	if t.octets > tailOctets {
		return fmt.Errorf("the peer kept sending after the connection's end: %w", os.ErrDeadlineExceeded)
	}
	return nil
}
