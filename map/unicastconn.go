package mapnet

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// maxOpenFlows bounds the flows of one priority that are in the middle of an MCSPDU.
const maxOpenFlows = 1024

// A unicastConn is a MAP connection that is in no island: MCSPDUs in MAPData, with TCP's
// back-pressure and nothing beyond Annex A. The engine sees a virtualTC for each
// priority, however many TCs there are at the time.
type unicastConn struct {
	transport  *transport
	mapConn    *mapConn
	virtualTCs []*virtualTC
	reading    sync.Once
	paused     atomic.Pointer[handover] // output waits until that is decided

	// These belong to the reader of priority zero.
	control  wire.Assembler
	handover *handover // nil until an arbitration has chosen an island

	// These count the virtualTCs that have yet to be closed.
	writable, open atomic.Int32
}

// newUnicastConn returns the connection as the engine sees it: a TC for each priority.
func newUnicastConn(c *transport) (tcs []engine.TC) {
	mc := c.mapConn
	uc := &unicastConn{transport: c, mapConn: mc, control: c.control}
	uc.writable.Store(int32(mc.priorities))
	uc.open.Store(int32(mc.priorities))
	for priority := range mc.priorities {
		vt := newVirtualTC(uc, priority)
		uc.virtualTCs = append(uc.virtualTCs, vt)
		tcs = append(tcs, vt)
	}
	return tcs
}

// take implements inputHandler. With no groups on this connection, the PDUs about groups
// and paths mean nothing.
func (uc *unicastConn) take(t *tc, pdus [][]byte) (err error) {
	var h *handover
	if t.high == 0 {
		h = uc.handover
	}
	if h != nil && h.refused {
		return nil // There is no island to give it to.
	}
	var data mappdu.Data
	var run [][]byte // for the virtualTC in hand
	in := uc.virtualTCs[t.high]
	for i, octets := range pdus {
		if !mappdu.IsData(octets) {
			_, err = decode(octets)
			if err != nil {
				break
			}
			continue
		}
		var flow wire.Flow
		flow, err = uc.identify(t, octets, &data)
		if err != nil {
			break
		}
		if h.isMarker(t, &data) {
			if err := uc.deliver(t, in, run); err != nil {
				return err
			}
			return h.pass(t, octets, pdus[i+1:])
		}
		if next := uc.virtualTCs[flow.Priority]; next != in {
			if err := uc.deliver(t, in, run); err != nil {
				return err
			}
			in = next
			run = nil
		}
		run, err = uc.assemble(run, in, flow, &data)
		if err != nil {
			err = malformed(octets, err)
			break
		}
	}
	if err := uc.deliver(t, in, run); err != nil {
		return err
	}
	return err
}

// identify decodes a MAPData and returns its flow, which is zero for control PDUs.
func (uc *unicastConn) identify(t *tc, octets []byte, data *mappdu.Data) (flow wire.Flow, err error) {
	mc := uc.mapConn
	_, err = mappdu.DecodeData(octets, data)
	if err == nil && data.Descriptor.Present {
		flow, err = wire.Identify(data, mc.version, mc.priorities, mc.upward)
	}
	switch {
	case err != nil:
		return flow, malformed(octets, err)
	case !t.has(int(flow.Priority)):
		return flow, misplaced(t, octets)
	}
	return flow, nil
}

// assemble appends the MCSPDUs that data completes. One may begin on a TC and end
// on its successor, so the state is the virtualTC's.
func (uc *unicastConn) assemble(pdus [][]byte, vt *virtualTC, flow wire.Flow, data *mappdu.Data) ([][]byte, error) {
	if !data.Descriptor.Present {
		return uc.control.Add(pdus, data.Frames)
	}
	a := vt.partial[flow]
	if a == nil {
		a = &partialPDU{Assembler: wire.Assembler{Max: vt.maxPDU}}
	}
	// A.3.14: the peer may be relaying unreliable data that has lost frames on its way.
	frame := data.Descriptor.Value.Sequence
	if flow.Unreliable && frame != a.nextFrame {
		a.Gap()
	}
	a.nextFrame = frame + uint16(len(data.Frames))
	from := len(pdus)
	pdus, err := a.Add(pdus, data.Frames)
	for i := from; i < len(pdus) && !flow.Uniform(); i++ {
		pdus[i] = uc.orient(pdus[i])
	}
	delete(vt.partial, flow)
	if a.Open() {
		vt.partial[flow] = a
	}
	if len(vt.partial) > maxOpenFlows {
		return pdus, fmt.Errorf("more than %d flows are in the middle of an MCSPDU", maxOpenFlows)
	}
	return pdus, err
}

// orient makes plain data an indication if it comes from above, and else a
// request. Within the peer's island it may have been either (A.6.3.3).
func (uc *unicastConn) orient(pdu []byte) []byte {
	mc := uc.mapConn
	var d mcspdu.Data
	if isData, err := mcspdu.DecodeData(mc.version, pdu, &d); err != nil || !isData || d.Uniform || d.Indication == mc.upward {
		return pdu // MCS judges whatever is wrong with it.
	}
	d.Indication = mc.upward
	return mcspdu.AppendData(nil, mc.version, &d)
}

// deliver hands MCSPDUs to a virtualTC. The priorities of one TC keep their order: the
// virtualTC that had the last must first come back for more.
func (uc *unicastConn) deliver(t *tc, vt *virtualTC, pdus [][]byte) error {
	if len(pdus) == 0 {
		return nil
	}
	if last := t.virtualTC; last != nil && last != vt {
		last.give(input{})
	}
	t.virtualTC = vt
	if !vt.give(input{pdus: pdus}) {
		return &engine.EndedError{Cause: errors.New("the peer kept sending after the connection's end")}
	}
	if n := vt.batch.Load(); n > 0 {
		t.x.SetBatch(int(n))
	}
	return nil
}

// reject implements inputHandler.
func (uc *unicastConn) reject(t *tc, v *engine.ViolationError) {
	if t.virtualTC != nil {
		t.virtualTC.give(input{})
	}
	uc.virtualTCs[t.high].give(input{err: v})
}

// settled implements inputHandler.
func (uc *unicastConn) settled(t island.Terms) {
	hasMulticast := t.Multicast != island.Terms{}.Multicast
	if hasMulticast && uc.handover == nil {
		uc.handover = beginHandover(uc)
	}
}
