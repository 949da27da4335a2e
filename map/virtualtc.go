package mapnet

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// maxNumbered bounds the flows of one priority whose frame numbers are remembered.
// Only multicast has a use for them, so forgetting them all is harmless.
const maxNumbered = 1 << 15

// A virtualTC is one priority of a unicastConn, as an engine.TC.
type virtualTC struct {
	*unicastConn
	priority int
	socket   *virtualSocket

	in        chan input    // unbuffered, so that TCP's window is the only queue
	unread    chan struct{} // closed when no one will read any more
	closeRead sync.Once     // closes unread
	batch     atomic.Int64

	maxPDU  int
	partial map[wire.Flow]*partialPDU // belongs to the priority's reader
	frames  map[wire.Flow]uint16      // belongs to Write
}

// A partialPDU is an MCSPDU whose last frame has yet to come.
type partialPDU struct {
	wire.Assembler
	nextFrame uint16
}

type input struct {
	pdus [][]byte
	err  error
}

func newVirtualTC(uc *unicastConn, priority int) *virtualTC {
	vt := &virtualTC{
		unicastConn: uc, priority: priority, in: make(chan input), unread: make(chan struct{}),
		partial: map[wire.Flow]*partialPDU{}, frames: map[wire.Flow]uint16{},
	}
	vt.socket = &virtualSocket{tc: vt}
	return vt
}

func (vt *virtualTC) NetConn() net.Conn { return vt.socket }
func (vt *virtualTC) SetBatch(n int)    { vt.batch.Store(int64(n)) }

// EachSocket implements engine.TC.
func (vt *virtualTC) EachSocket(visit func(net.Conn)) uint64 {
	return vt.mapConn.eachSocket(vt.priority, visit)
}

// CloseRead implements engine.TC.
func (vt *virtualTC) CloseRead() {
	vt.closeRead.Do(func() { close(vt.unread) })
}

// SetMaxTSDU implements engine.TC. It comes before the first Read.
func (vt *virtualTC) SetMaxTSDU(n int) {
	vt.maxPDU = n
	vt.control.Max = n
}

// give waits for the virtualTC's Read, and reports whether there was one.
func (vt *virtualTC) give(in input) bool {
	select {
	case vt.in <- in:
		return true
	case <-vt.unread:
	case <-vt.mapConn.life.Done():
	}
	return false
}

// Read implements engine.TC.
func (vt *virtualTC) Read() ([][]byte, error) {
	mc := vt.mapConn
	vt.reading.Do(func() { mc.start(vt.unicastConn) })
	for {
		select {
		case in := <-vt.in:
			if len(in.pdus) > 0 || in.err != nil {
				return in.pdus, in.err
			}
		case <-mc.over[vt.priority]:
			return nil, mc.ends[vt.priority]
		}
	}
}

// Write implements engine.TC. Consecutive PDUs of one flow share MAPData.
func (vt *virtualTC) Write(framed [][]byte) error {
	if h := vt.paused.Load(); h != nil {
		<-h.decided
	}
	return vt.mapConn.write(vt.priority, func(packer *wire.Packer) (out [][]byte) {
		var run [][]byte
		var current wire.Flow // zero for control PDUs
		flush := func() {
			if len(run) > 0 {
				out = append(out, vt.pack(packer, current, run))
				run = run[:0]
			}
		}
		for _, b := range framed {
			for pdu := range x224.TSDUs(b) {
				flow, sendable := vt.flowOf(pdu)
				if flow != current {
					flush()
				}
				current = flow
				if sendable {
					run = append(run, pdu)
				}
			}
		}
		flush()
		return out
	})
}

// flowOf returns the zero Flow for a control PDU. MAP cannot name channel 0, which
// no one can join.
func (vt *virtualTC) flowOf(pdu []byte) (f wire.Flow, sendable bool) {
	var d mcspdu.Data
	if !mcspdu.DecodeDataHeader(vt.mapConn.version, pdu, &d) {
		return wire.Flow{}, true
	}
	return wire.FlowOf(&d, mcspdu.Priority(vt.priority)), d.Channel != 0
}

func (vt *virtualTC) pack(packer *wire.Packer, flow wire.Flow, pdus [][]byte) []byte {
	if flow == (wire.Flow{}) {
		return packer.Control(pdus...)
	}
	frame, known := vt.frames[flow]
	if !known && len(vt.frames) == maxNumbered {
		clear(vt.frames)
	}
	packer.Reference = vt.mapConn.reference
	framed, _, next := packer.Data(wire.Load{Flow: flow, Frame: frame, PDUs: pdus})
	vt.frames[flow] = next
	return framed
}

// A virtualSocket stands for the sockets that carry a virtualTC. They close when
// all the virtualTCs have.
type virtualSocket struct {
	tc               *virtualTC
	closeWrite, shut sync.Once
}

// Read discards all input, which is the only use that the engine has for it.
func (s *virtualSocket) Read([]byte) (int, error) {
	for {
		if _, err := s.tc.Read(); err != nil && violation(err) == nil {
			break
		}
	}
	var sockets []net.Conn
	s.tc.EachSocket(func(c net.Conn) { sockets = append(sockets, c) })
	for _, c := range sockets {
		if _, err := io.Copy(io.Discard, c); err != nil {
			return 0, err
		}
	}
	return 0, io.EOF
}

// Write refuses: octets reach the sockets only in MAPData.
func (*virtualSocket) Write([]byte) (int, error) { return 0, errors.ErrUnsupported }

func (s *virtualSocket) CloseWrite() error {
	s.closeWrite.Do(func() {
		if s.tc.writable.Add(-1) == 0 {
			s.tc.mapConn.finish(mappdu.ReasonUserInitiated) // MCS is the user.
		}
	})
	return nil
}

func (s *virtualSocket) Close() error {
	s.shut.Do(func() {
		if s.tc.open.Add(-1) == 0 {
			s.tc.mapConn.close()
		}
	})
	return nil
}

func (s *virtualSocket) LocalAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.tc.mapConn.local, 0))
}

func (s *virtualSocket) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.tc.mapConn.peer, 0))
}

func (s *virtualSocket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *virtualSocket) SetReadDeadline(t time.Time) error {
	s.tc.mapConn.setReadDeadline(s.tc.priority, t)
	return nil
}

func (s *virtualSocket) SetWriteDeadline(t time.Time) error {
	s.tc.EachSocket(func(c net.Conn) { c.SetWriteDeadline(t) })
	return nil
}
