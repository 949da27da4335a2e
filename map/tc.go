package mapnet

import (
	"errors"
	"net"
	"sync"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// A.7.1 only suggests its limit, so take any MAPPDU that a payload size allows.
const maxMAPPDU = 65535

// A span is a range of priorities. The higher priority has the lower number.
type span struct{ high, low int }

func (s span) has(priority int) bool { return s.high <= priority && priority <= s.low }
func (s span) overlaps(o span) bool  { return s.high <= o.low && o.high <= s.low }

// A tc is one transport connection of a MAP connection (A.3.15).
type tc struct {
	x *x224.Conn

	// These belong to the reader.
	unread    [][]byte   // MAPPDUs
	virtualTC *virtualTC // of a unicastConn: the last to be given input

	writing sync.Mutex
	packer  wire.Packer // guarded by writing

	// The mapConn's mutex guards the rest. The span is final once the set is whole.
	span
	set        int      // counts the transitions before this TC
	pending    [][]byte // our own MAPPDUs, framed, which go ahead of the next write
	flushing   bool     // a goroutine is on its way to write them
	lastPosted bool     // our last MAPPDU is pending or written
	drained    bool     // input has ended
	broken     error    // why it did, if not with the peer's last MAPPDU
}

func newTC(x *x224.Conn) *tc {
	x.SetMaxTSDU(maxMAPPDU)
	return &tc{x: x, packer: wire.Packer{Size: wire.MaxPDU}}
}

func (t *tc) socket() net.Conn { return t.x.NetConn() }

// send writes p, on a TC that is in no mapConn yet.
func (t *tc) send(p mappdu.PDU) error { return t.x.Write([][]byte{wire.Framed(p)}) }

// nextOctets returns the next MAPPDU, still encoded.
func (t *tc) nextOctets() (octets []byte, err error) {
	for len(t.unread) == 0 {
		t.unread, err = t.x.Read()
		if err != nil {
			return nil, err
		}
	}
	octets = t.unread[0]
	t.unread = t.unread[1:]
	return octets, nil
}

// next returns the next MAPPDU that is standard and known.
func (t *tc) next() (mappdu.PDU, error) {
	for {
		octets, err := t.nextOctets()
		if err != nil {
			return nil, err
		}
		if p, err := decode(octets); p != nil || err != nil {
			return p, err
		}
	}
}

// refuse tells the peer that the set-up is over, and returns cause.
func (t *tc) refuse(reason mappdu.ReasonKind, cause error) error {
	if t.send(disconnect(reason)) == nil {
		engine.Linger(t.socket())
	}
	return cause
}

func disconnect(reason mappdu.ReasonKind) *mappdu.DisconnectRequest {
	return &mappdu.DisconnectRequest{
		Reason:          mappdu.Reason{Kind: reason},
		ConfirmRequired: reason == mappdu.ReasonUnicastTransition, // A.9.3
	}
}

// decode returns nil for a MAPPDU that is private or of a later edition.
func decode(octets []byte) (mappdu.PDU, error) {
	p, err := mappdu.Decode(octets)
	_, nonStandard := p.(*mappdu.NonStandard)
	private := nonStandard && err == nil
	if private || errors.Is(err, mappdu.ErrUnknownPDU) {
		return nil, nil
	}
	if err != nil {
		return nil, malformed(octets, err)
	}
	return p, nil
}

// malformed returns the error for a MAPPDU that cannot be made sense of. MAP is in
// PER whatever the version of MCS.
func malformed(octets []byte, err error) *engine.ViolationError {
	return &engine.ViolationError{Diagnostic: mcspdu.DiagnosticInvalidPEREncoding, Octets: octets, Err: err}
}

// violation returns the bad input behind a read error, or nil if there is none.
func violation(err error) *engine.ViolationError {
	if e, ok := errors.AsType[*x224.FramingError](err); ok {
		return malformed(e.Octets, err)
	}
	if e, ok := errors.AsType[*x224.TooLargeError](err); ok {
		return malformed(e.Octets, err)
	}
	v, _ := errors.AsType[*engine.ViolationError](err)
	return v
}
