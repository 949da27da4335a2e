package mapnet

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// A handover takes a unicastConn into the island that a later arbitration has chosen
// (A.8.2). That arbitration also replaces the TCs by one. Once that is open, each end does
// this by itself:
//
//  1. It gives the MCS link to an islandConn, whose output has to wait.
//  2. It writes out what MCS had queued for the virtualTCs, and then a marker: a MAPData
//     with no descriptor and no frames. The island's output follows.
//  3. At the peer's marker, its input changes from the virtualTCs to the island.
//
// So each direction is one sequence, with all that is unicast ahead of all that is not.
type handover struct {
	from *unicastConn
	to   *islandConn
	set  int // of the new TC

	decided chan struct{}    // closed after step 1, or its failure
	engine  *engine.Handover // nil after a failure; set before decided is closed
	marked  chan struct{}    // closed after step 2
	passed  chan struct{}    // closed after step 3

	refused bool // the reader has met the marker of a connection that is ending
}

func beginHandover(uc *unicastConn) *handover {
	mc := uc.mapConn
	h := &handover{from: uc, decided: make(chan struct{}), marked: make(chan struct{}), passed: make(chan struct{})}
	h.to = &islandConn{mapConn: mc, handover: h}
	mc.mu.Lock()
	defer mc.mu.Unlock()
	h.set = mc.set
	mc.workers.Go(func() {
		// Only the end of the connection fails a step, and that has its own cause.
		if h.takeOver() == nil && h.mark() == nil {
			close(h.marked)
		}
	})
	return h
}

// takeOver is step 1.
func (h *handover) takeOver() (err error) {
	defer close(h.decided)
	mc := h.from.mapConn
	// Until the new TC is there, back-pressure may be keeping our confirm from the peer.
	if err := mc.await(mc.life, func() bool { return mc.set > h.set || mc.due == 0 }); err != nil {
		return err
	}
	// The island may have to wait for a flow to reach the end of an MCSPDU. A sender that
	// is held back always stops at one.
	h.from.paused.Store(h)
	h.engine, err = mc.setup.Domain.HandOver(mc.life, h.from.transport, h.to)
	return err
}

// mark is step 2.
func (h *handover) mark() error {
	mc := h.from.mapConn
	if err := h.engine.FinishOutput(mc.life); err != nil {
		return err
	}
	// On an old TC, the marker could overtake what is on another.
	stillWritten := func(t *tc) bool { return t.set < h.set && !t.lastPosted }
	if err := mc.await(mc.life, func() bool { return !slices.ContainsFunc(mc.tcs, stillWritten) }); err != nil {
		return err
	}
	return mc.write(0, func(*wire.Packer) [][]byte { return [][]byte{wire.Framed(&mappdu.Data{})} })
}

// isMarker reports whether a MAPData from t ends the peer's unicast output.
func (h *handover) isMarker(t *tc, data *mappdu.Data) bool {
	return h != nil && t.set >= h.set && !data.Descriptor.Present && len(data.Frames) == 0
}

// pass is step 3. It runs on t's reader, with the MAPPDUs that came behind the marker.
func (h *handover) pass(t *tc, marker []byte, rest [][]byte) error {
	uc := h.from
	mc := uc.mapConn
	unfinished := func(vt *virtualTC) bool { return len(vt.partial) > 0 }
	if uc.control.Open() || slices.ContainsFunc(uc.virtualTCs, unfinished) {
		return malformed(marker, errors.New("the peer joined the island in the middle of an MCSPDU"))
	}
	for _, vt := range uc.virtualTCs {
		vt.give(input{}) // MCS comes back for more once it has queued all before.
	}
	<-h.decided
	if h.engine == nil || h.engine.FinishInput(mc.life) != nil {
		h.refused = true
		return nil
	}
	for _, vt := range uc.virtualTCs {
		vt.give(input{err: io.EOF})
	}
	close(h.passed)

	mc.mu.Lock()
	mc.handler = h.to
	mc.joining = false
	mc.changed.Broadcast()
	mc.mu.Unlock()
	h.to.settled(mc.terms()) // There may have been another arbitration since step 1.
	return h.to.take(t, rest)
}

// awaitMarked waits until the island may write, and reports whether it may. A connection
// that began in the island has a nil handover.
func (h *handover) awaitMarked() bool { return h == nil || h.await(h.marked) }

// awaitPassed waits until the virtualTCs have no more input for MCS.
func (h *handover) awaitPassed() {
	if h != nil {
		h.await(h.passed)
	}
}

func (h *handover) await(step <-chan struct{}) bool {
	select {
	case <-step:
		return true
	case <-h.from.mapConn.life.Done():
		return false
	}
}

// TakeOver implements engine.LateIslandConn.
func (ic *islandConn) TakeOver(now time.Time, owner *engine.Connection, l *domain.Link) bool {
	d := ic.mapConn.setup.Domain
	o, payload, cfg := ic.configure(owner)
	p := ic.mapConn.setup.Parameters
	key := islandKey{o.node, o.ifi.Name, payload, mcspdu.Version(p.ProtocolVersion), p.NumPriorities, p.MaxMCSPDUSize}
	is := layerOf(d).island(key, o.ifi)
	if !is.MakeWayFor(l) {
		return false
	}
	ic.link = is.Add(now, l, cfg)
	d.Machine().Rebind(l, ic.link, is)
	ic.run(owner)
	return true
}
