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

// A plain is a MAP connection that is in no island: MCSPDUs in MAPData, with TCP's
// back-pressure and nothing beyond Annex A. The engine sees a lane for each
// priority, however many TCs there are at the time.
type plain struct {
	bundle  *bundle
	lanes   []*lane
	control wire.Assembler // belongs to the reader of priority zero
	reading sync.Once

	// These count the lanes that have yet to be closed.
	writable, open atomic.Int32
}

func newPlain(b *bundle, control wire.Assembler) (circuits []engine.Circuit) {
	p := &plain{bundle: b, control: control}
	p.writable.Store(int32(b.priorities))
	p.open.Store(int32(b.priorities))
	for priority := range b.priorities {
		l := newLane(p, priority)
		p.lanes, circuits = append(p.lanes, l), append(circuits, l)
	}
	return circuits
}

// take implements sink. With no groups on this connection, the PDUs about groups
// and paths mean nothing.
func (p *plain) take(t *tc, pdus [][]byte) (err error) {
	var data mappdu.Data
	var run [][]byte // for the lane in hand
	in := p.lanes[t.high]
	for _, octets := range pdus {
		if !mappdu.IsData(octets) {
			if _, err = decode(octets); err != nil {
				break
			}
			continue
		}
		var flow wire.Flow
		if flow, err = p.identify(t, octets, &data); err != nil {
			break
		}
		if next := p.lanes[flow.Priority]; next != in {
			if err := p.deliver(t, in, run); err != nil {
				return err
			}
			in, run = next, nil
		}
		if run, err = p.assemble(run, in, flow, &data); err != nil {
			err = malformed(octets, err)
			break
		}
	}
	if err := p.deliver(t, in, run); err != nil {
		return err
	}
	return err
}

// identify decodes a MAPData and returns its flow, which is zero for control PDUs.
func (p *plain) identify(t *tc, octets []byte, data *mappdu.Data) (flow wire.Flow, err error) {
	b := p.bundle
	if _, err = mappdu.DecodeData(octets, data); err == nil && data.Descriptor.Present {
		flow, err = wire.Identify(data, b.version, b.priorities, b.upward)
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
// on its successor, so the state is the lane's.
func (p *plain) assemble(pdus [][]byte, l *lane, flow wire.Flow, data *mappdu.Data) ([][]byte, error) {
	if !data.Descriptor.Present {
		return p.control.Add(pdus, data.Frames)
	}
	a := l.partial[flow]
	if a == nil {
		a = &wire.Assembler{Max: l.maxPDU}
	}
	from := len(pdus)
	pdus, err := a.Add(pdus, data.Frames)
	for i := from; i < len(pdus) && !flow.Uniform(); i++ {
		pdus[i] = p.orient(pdus[i])
	}
	if delete(l.partial, flow); a.Open() {
		l.partial[flow] = a
	}
	if len(l.partial) > maxOpenFlows {
		return pdus, fmt.Errorf("more than %d flows are in the middle of an MCSPDU", maxOpenFlows)
	}
	return pdus, err
}

// orient makes plain data an indication if it comes from above, and else a
// request. Within the peer's island it may have been either (A.6.3.3).
func (p *plain) orient(pdu []byte) []byte {
	b := p.bundle
	var d mcspdu.Data
	if isData, err := mcspdu.DecodeData(b.version, pdu, &d); err != nil || !isData || d.Uniform || d.Indication == b.upward {
		return pdu // MCS judges whatever is wrong with it.
	}
	d.Indication = b.upward
	return mcspdu.AppendData(nil, b.version, &d)
}

// deliver hands MCSPDUs to a lane. The priorities of one TC keep their order: the
// lane that had the last must first come back for more.
func (p *plain) deliver(t *tc, l *lane, pdus [][]byte) error {
	if len(pdus) == 0 {
		return nil
	}
	if last := t.lane; last != nil && last != l {
		last.give(input{})
	}
	t.lane = l
	if !l.give(input{pdus: pdus}) {
		return &engine.EndedError{Cause: errors.New("the peer kept sending after the connection's end")}
	}
	if n := l.batch.Load(); n > 0 {
		t.x.SetBatch(int(n))
	}
	return nil
}

// reject implements sink.
func (p *plain) reject(t *tc, v *engine.ViolationError) {
	if t.lane != nil {
		t.lane.give(input{})
	}
	p.lanes[t.high].give(input{err: v})
}

// settled implements sink. Nothing but the TCs can have changed.
func (*plain) settled(island.Terms) {}
