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

// A lane is one priority of a plain connection, as an engine.Circuit.
type lane struct {
	*plain
	priority int
	socket   *laneSocket

	in     chan input    // unbuffered, so that TCP's window is the only queue
	unread chan struct{} // closed when no one will read any more
	batch  atomic.Int64

	maxPDU  int
	partial map[wire.Flow]*wire.Assembler // belongs to the priority's reader
	frames  map[wire.Flow]uint16          // belongs to Write
}

type input struct {
	pdus [][]byte
	err  error
}

func newLane(p *plain, priority int) *lane {
	l := &lane{
		plain: p, priority: priority, in: make(chan input), unread: make(chan struct{}),
		partial: map[wire.Flow]*wire.Assembler{}, frames: map[wire.Flow]uint16{},
	}
	l.socket = &laneSocket{lane: l}
	return l
}

func (l *lane) NetConn() net.Conn { return l.socket }
func (l *lane) SetBatch(n int)    { l.batch.Store(int64(n)) }

// SetMaxTSDU implements engine.Circuit. It comes before the first Read.
func (l *lane) SetMaxTSDU(n int) { l.maxPDU, l.control.Max = n, n }

// give waits for the lane's Read, and reports whether there was one.
func (l *lane) give(in input) bool {
	select {
	case l.in <- in:
		return true
	case <-l.unread:
	case <-l.bundle.life.Done():
	}
	return false
}

// Read implements engine.Circuit.
func (l *lane) Read() ([][]byte, error) {
	b := l.bundle
	l.reading.Do(func() { b.start(l.plain) })
	for {
		select {
		case in := <-l.in:
			if len(in.pdus) > 0 || in.err != nil {
				return in.pdus, in.err
			}
		case <-b.over[l.priority]:
			return nil, b.ends[l.priority]
		}
	}
}

// Write implements engine.Circuit. Consecutive PDUs of one flow share MAPData.
func (l *lane) Write(framed [][]byte) error {
	return l.bundle.write(l.priority, func(packer *wire.Packer) (out [][]byte) {
		var run [][]byte
		var current wire.Flow // zero for control PDUs
		flush := func() {
			if len(run) > 0 {
				out, run = append(out, l.pack(packer, current, run)), run[:0]
			}
		}
		for _, b := range framed {
			for pdu := range x224.TSDUs(b) {
				flow, sendable := l.flowOf(pdu)
				if flow != current {
					flush()
				}
				if current = flow; sendable {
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
func (l *lane) flowOf(pdu []byte) (f wire.Flow, sendable bool) {
	var d mcspdu.Data
	if !mcspdu.DecodeDataHeader(l.bundle.version, pdu, &d) {
		return wire.Flow{}, true
	}
	return wire.FlowOf(&d, mcspdu.Priority(l.priority)), d.Channel != 0
}

func (l *lane) pack(packer *wire.Packer, flow wire.Flow, pdus [][]byte) []byte {
	if flow == (wire.Flow{}) {
		return packer.Control(pdus...)
	}
	frame, known := l.frames[flow]
	if !known && len(l.frames) == maxNumbered {
		clear(l.frames)
	}
	packer.Reference = l.bundle.reference
	framed, _ := packer.Data(flow, &frame, pdus)
	l.frames[flow] = frame
	return framed
}

// A laneSocket stands for the sockets that carry a lane. It implements
// engine.Bundled. They close when all the lanes have.
type laneSocket struct {
	lane                        *lane
	closeRead, closeWrite, shut sync.Once
}

func (s *laneSocket) EachSocket(visit func(net.Conn)) uint64 {
	return s.lane.bundle.eachSocket(s.lane.priority, visit)
}

// Read discards all input, which is the only use that the engine has for it.
func (s *laneSocket) Read([]byte) (int, error) {
	for {
		if _, err := s.lane.Read(); err != nil && violation(err) == nil {
			break
		}
	}
	var sockets []net.Conn
	s.EachSocket(func(c net.Conn) { sockets = append(sockets, c) })
	for _, c := range sockets {
		if _, err := io.Copy(io.Discard, c); err != nil {
			return 0, err
		}
	}
	return 0, io.EOF
}

// Write refuses: octets reach the sockets only in MAPData.
func (*laneSocket) Write([]byte) (int, error) { return 0, errors.ErrUnsupported }

func (s *laneSocket) CloseRead() error {
	s.closeRead.Do(func() { close(s.lane.unread) })
	return nil
}

func (s *laneSocket) CloseWrite() error {
	s.closeWrite.Do(func() {
		if s.lane.writable.Add(-1) == 0 {
			s.lane.bundle.finish(mappdu.ReasonUserInitiated) // MCS is the user.
		}
	})
	return nil
}

func (s *laneSocket) Close() error {
	s.shut.Do(func() {
		if s.lane.open.Add(-1) == 0 {
			s.lane.bundle.close()
		}
	})
	return nil
}

func (s *laneSocket) LocalAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.lane.bundle.local, 0))
}

func (s *laneSocket) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.lane.bundle.peer, 0))
}

func (s *laneSocket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *laneSocket) SetReadDeadline(t time.Time) error {
	s.lane.bundle.setReadDeadline(s.lane.priority, t)
	return nil
}

func (s *laneSocket) SetWriteDeadline(t time.Time) error {
	s.EachSocket(func(c net.Conn) { c.SetWriteDeadline(t) })
	return nil
}
