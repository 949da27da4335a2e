package engine

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A relay joins a caller to an uplink of its own. It has no machine and no
// queue: a goroutine per TC decodes, encodes anew and writes, so each end's
// back-pressure reaches the other directly.
type relay struct {
	domain   *Domain
	up, down *relayEnd
	version  mcspdu.Version
	maxPDU   int
	since    time.Time

	mu      sync.Mutex
	cause   error // the first reason to end
	culprit *relayEnd
}

type relayEnd struct {
	peer, scheme string
	upward       bool
	tcs          []*relayTC
	ending       atomic.Bool            // its TCs are being read out
	ultimatum    atomic.Pointer[[]byte] // its own, framed, held until then
}

type relayTC struct {
	*bufferedTC
	mu      sync.Mutex   // serialises writers
	pending atomic.Int64 // octets in the write in flight
	written atomic.Uint64
}

// write ignores failure: the TC's reader sees that too, and ends the call.
func (t *relayTC) write(framed []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.pending.Store(int64(len(framed)))
	_ = t.Write([][]byte{framed})
	t.pending.Store(0)
	t.written.Add(uint64(len(framed)))
}

// run relays until both ends have finished.
func (r *relay) run() {
	d := r.domain
	d.log.Info("relaying", "peer", r.down.peer, "uplink", r.up.peer)
	all := slices.Concat(r.up.tcs, r.down.tcs)
	defer context.AfterFunc(d.provider.open, func() {
		r.end(r.down, ErrClosed)
		r.end(r.up, ErrClosed)
		for _, t := range all {
			t.NetConn().SetReadDeadline(time.Now())
		}
	})()
	var both sync.WaitGroup
	both.Go(func() { r.carry(r.down, r.up) })
	both.Go(func() { r.carry(r.up, r.down) })
	finished := make(chan struct{})
	go func() {
		both.Wait()
		if d.provider.open.Err() != nil {
			var lingering sync.WaitGroup
			for _, t := range all {
				lingering.Go(func() { Linger(t.NetConn()) })
			}
			lingering.Wait()
		}
		close(finished)
	}()
	r.supervise(finished)
	r.hangUp()
	<-finished

	r.end(r.down, ErrClosed)
	r.mu.Lock()
	cause := r.cause
	culprit := r.culprit
	r.mu.Unlock()
	level := slog.LevelWarn
	if errors.Is(cause, ErrClosed) || peerLeft(cause) {
		level = slog.LevelInfo
	}
	d.log.Log(context.Background(), level, "relay ended", "peer", culprit.peer, "caller", r.down.peer, "cause", cause)
	d.Post(func(time.Time) {
		d.relays = slices.DeleteFunc(d.relays, func(other *relay) bool { return other == r })
	})
}

// end starts to read e out.
func (r *relay) end(e *relayEnd, cause error) {
	r.mu.Lock()
	if r.cause == nil {
		r.cause = cause
		r.culprit = e
	}
	r.mu.Unlock()
	if !e.ending.Swap(true) {
		for _, t := range e.tcs {
			t.NetConn().SetReadDeadline(time.Now().Add(tailSilence))
		}
	}
}

func (r *relay) hangUp() {
	for _, t := range slices.Concat(r.up.tcs, r.down.tcs) {
		_ = t.NetConn().Close()
	}
}

// carry relays one direction to its end, and passes that end on.
func (r *relay) carry(from, to *relayEnd) {
	var readers sync.WaitGroup
	for priority := range from.tcs {
		readers.Go(func() { r.copy(from, priority, to) })
	}
	readers.Wait()
	if u := from.ultimatum.Load(); u != nil {
		to.tcs[0].write(*u)
	}
	for _, t := range to.tcs {
		closeWrite(t.NetConn())
	}
	r.end(to, ErrClosed)
}

// copy relays one TC until it ends, or the provider closes.
func (r *relay) copy(from *relayEnd, priority int, to *relayEnd) {
	t := from.tcs[priority]
	defer t.CloseRead()
	var tail tail
	for r.domain.provider.open.Err() == nil {
		tsdus, err := tail.read(t, &from.ending)
		f := readFault(r.version, err)
		if err == nil {
			var last bool
			f, last = r.forward(from, priority, to, tsdus)
			if last {
				return
			}
		}
		switch {
		case f != nil:
			r.reject(from, f)
			_, _ = io.Copy(io.Discard, t.NetConn()) // or our close would be a reset
			return
		case err != nil:
			r.end(from, Cause(err))
			return
		}
	}
}

// forward relays a batch, up to a fault or an ultimatum.
func (r *relay) forward(from *relayEnd, priority int, to *relayEnd, tsdus [][]byte) (f *fault, last bool) {
	out := make([][]byte, len(to.tcs))
	defer func() {
		for i, framed := range out {
			if len(framed) > 0 {
				to.tcs[i].write(framed)
			}
		}
	}()
	var encoded []byte
	for _, b := range tsdus {
		p, err := r.domain.nesting().Decode(r.version, b)
		if errors.Is(err, mcspdu.ErrUnknownPDU) {
			// The far end is the one to understand or discard it (13.11).
			out[0] = x224.AppendTSDU(out[0], b, x224.DefaultTPDUSize)
			continue
		}
		if err == nil {
			encoded, err = mcspdu.Append(encoded[:0], r.version, p)
		}
		if err != nil {
			return encodingFault(r.version, b, err), false
		}
		level := 0
		switch p := p.(type) {
		case *mcspdu.Data:
			level = int(p.Priority)
		case *mcspdu.DisconnectProviderUltimatum:
			framed := frame(encoded)
			from.ultimatum.Store(&framed)
			r.end(from, &domain.DisconnectError{Reason: p.Reason, ByPeer: true})
			return nil, true
		}
		if min(level, len(from.tcs)-1) != priority {
			return priorityFault(b, priority), false
		}
		i := min(level, len(to.tcs)-1)
		out[i] = x224.AppendTSDU(out[i], encoded, x224.DefaultTPDUSize)
	}
	return nil, false
}

// reject is the one occasion on which a relay speaks for itself (11.16).
func (r *relay) reject(e *relayEnd, f *fault) {
	r.end(e, f.RejectError)
	const overhead = 16 // of the PDU around the octets, in any version
	octets := f.octets[:min(len(f.octets), max(r.maxPDU-overhead, 0))]
	b, err := mcspdu.Append(nil, r.version, &mcspdu.RejectMCSPDUUltimatum{Diagnostic: f.Diagnostic, InitialOctets: octets})
	if err == nil {
		e.tcs[0].write(frame(b))
	}
	for _, t := range e.tcs {
		closeWrite(t.NetConn())
	}
}

// supervise returns when the relay has finished, or when an end has stalled.
// The uplink may hold a call back for as long as the caller stays.
func (r *relay) supervise(finished <-chan struct{}) {
	patience := r.domain.StallTimeout()
	const looks = 4
	ends := []*relayEnd{r.down, r.up}
	wait := CloseWait{Period: cmp.Or(patience/looks, 1), Looks: looks}
	for _, e := range ends {
		wait.Peers = append(wait.Peers, func() (uint64, bool) {
			count, waiting := e.movement()
			mayHoldBack := e.upward && !r.down.ending.Load()
			return count, !waiting || mayHoldBack
		})
	}
	if i, err := wait.Await(finished); err != nil {
		r.end(ends[i], stalled(patience))
	}
}

// movement returns a count that changes as e takes output that is waiting.
func (e *relayEnd) movement() (count uint64, waiting bool) {
	for _, t := range e.tcs {
		if t.pending.Load() > 0 {
			taken, _ := takenOn(t)
			count = count + taken + t.written.Load()
			waiting = true
		}
	}
	return count, waiting
}

func (r *relay) status(e *relayEnd) PeerStatus {
	s := PeerStatus{Peer: e.peer, Scheme: e.scheme, Upward: e.upward, Version: r.version, Since: r.since}
	for _, t := range e.tcs {
		s.Queued += t.pending.Load()
	}
	return s
}
