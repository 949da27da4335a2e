package mapnet

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// An inputHandler takes a mapConn's input. Its methods run on the readers, and may block.
type inputHandler interface {
	// take is given the MAPPDUs from t that are not about the connection itself.
	take(t *tc, pdus [][]byte) error
	// reject reports bad input, after which t gives no more.
	reject(t *tc, v *engine.ViolationError)
	// settled follows each arbitration after the first.
	settled(island.Terms)
}

// start begins to read.
func (mc *mapConn) start(s inputHandler) {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	mc.handler = s
	for _, t := range mc.tcs {
		mc.workers.Go(func() { mc.read(t) })
	}
}

// read is the life of t's input.
func (mc *mapConn) read(t *tc) {
	var last mappdu.PDU
	err := mc.awaitTurn(t)
	for err == nil && last == nil {
		pdus := t.unread
		t.unread = nil
		if len(pdus) == 0 {
			// Time spent waiting for the inputHandler is not the peer's silence.
			if d := mc.silence.Load(); d != 0 {
				t.socket().SetReadDeadline(time.Now().Add(time.Duration(d)))
			}
			pdus, err = t.x.Read()
		}
		if err == nil {
			last, err = mc.sort(t, pdus)
		}
	}
	if v := violation(err); v != nil {
		mc.handler.reject(t, v)
		// Unread input would turn our close into a reset.
		_, err = io.Copy(io.Discard, t.socket())
		err = cmp.Or(err, io.EOF)
	}
	if !mc.drained(t, err) {
		return
	}
	if _, called := last.(*mappdu.DisconnectRequest); called {
		// A.9.4: the caller closes, once it has had everything.
		t.socket().SetReadDeadline(time.Time{})
		mc.closeWrite(t)
		_, _ = io.Copy(io.Discard, t.socket())
	}
	mc.retire(t)
}

// awaitTurn waits until t's set is whole and the TCs before it are drained
// (A.8.2.2). If one of those broke, to read t would hide a gap.
func (mc *mapConn) awaitTurn(t *tc) error {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	for mc.life.Err() == nil {
		ready := t.set < mc.set || mc.due == 0 || mc.ending
		for _, old := range mc.tcs {
			if old.set < t.set && old.overlaps(t.span) {
				if old.broken != nil {
					return old.broken
				}
				ready = ready && old.drained
			}
		}
		if ready {
			return nil
		}
		mc.changed.Wait()
	}
	return net.ErrClosed
}

// sort acts on the PDUs about the connection, and gives the inputHandler the rest, all in
// order. It returns the peer's last PDU on t, if that is among them.
func (mc *mapConn) sort(t *tc, pdus [][]byte) (last mappdu.PDU, err error) {
	for len(pdus) > 0 {
		n := slices.IndexFunc(pdus, mappdu.IsAboutConnection)
		if n < 0 {
			return nil, mc.handler.take(t, pdus)
		}
		if n > 0 {
			if err := mc.handler.take(t, pdus[:n]); err != nil {
				return nil, err
			}
		}
		pdu, err := decode(pdus[n])
		if err != nil {
			return nil, err
		}
		switch p := pdu.(type) {
		case *mappdu.DisconnectRequest:
			mc.disconnected(t, p)
			return p, nil
		case *mappdu.DisconnectConfirm:
			if mc.hasPostedLast(t) {
				return p, nil
			}
			mc.fail(errors.New("MAP protocol error: mapDisconnectConfirm with no request"))
		default:
			if t.high > 0 {
				return nil, misplaced(t, pdus[n])
			}
			mc.rearbitrate(p)
		}
		pdus = pdus[n+1:]
	}
	return nil, nil
}

// misplaced returns the error for a MAPPDU that came on another priority's TC.
func misplaced(t *tc, octets []byte) error {
	return &engine.ViolationError{
		Diagnostic: mcspdu.DiagnosticWrongTransportPriority, Octets: octets,
		Err: fmt.Errorf("the MAPPDU does not belong on the TC for priorities %d to %d", t.high, t.low),
	}
}

func (mc *mapConn) hasPostedLast(t *tc) bool {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	return t.lastPosted
}

// disconnected acts on a MAPDisconnectRequest (A.9.3). It is a step of a
// transition if it asks for a confirm and newer TCs have t's priorities. Any other
// ends the MAP connection.
func (mc *mapConn) disconnected(t *tc, p *mappdu.DisconnectRequest) {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	if p.ConfirmRequired {
		mc.postLast(t, &mappdu.DisconnectConfirm{})
	}
	if !p.ConfirmRequired || !mc.replaced(t) {
		mc.end(causeOf(p))
	}
}

// causeOf returns the cause for a connection that the peer ends with p.
func causeOf(p *mappdu.DisconnectRequest) error {
	left := &domain.DisconnectError{ByPeer: true, Detail: "by mapDisconnectRequest"}
	switch p.Reason.Kind {
	case mappdu.ReasonUserInitiated:
		left.Reason = mcspdu.ReasonUserRequested
	case mappdu.ReasonProviderInitiated:
		left.Reason = mcspdu.ReasonProviderInitiated
	default:
		return wire.Disconnected(p)
	}
	return left
}

// peerLeft reports whether err is the peer's orderly end.
func peerLeft(err error) bool {
	_, ok := errors.AsType[*domain.DisconnectError](err)
	return ok
}

// drained notes the end of t's input, which was orderly if err is nil, and ends
// each priority that has no TC left. It reports whether t is one that a transition
// has replaced.
func (mc *mapConn) drained(t *tc, err error) (replaced bool) {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	t.drained = true
	t.broken = err
	mc.changed.Broadcast()
	for p := t.high; p <= t.low; p++ {
		more := slices.ContainsFunc(mc.tcs, func(o *tc) bool { return o.has(p) && !o.drained })
		goesOn := more && err == nil
		if mc.ends[p] != nil || goesOn {
			continue
		}
		mc.end(nil)
		mc.ends[p] = cmp.Or(err, io.EOF)
		// That the peer left one TC in order does not excuse the failure of another.
		failedAfterLeaving := peerLeft(mc.cause) && !errors.Is(mc.ends[p], io.EOF)
		if mc.cause != nil && !failedAfterLeaving {
			mc.ends[p] = &engine.EndedError{Cause: mc.cause}
		}
		close(mc.over[p])
	}
	return err == nil && t.lastPosted && !mc.ending
}

// retire closes a TC that both ends have finished with.
func (mc *mapConn) retire(t *tc) {
	mc.mu.Lock()
	taken, _ := engine.Taken(t.socket())
	for p := t.high; p <= t.low; p++ {
		mc.retired[p] += taken
	}
	mc.tcs = slices.DeleteFunc(mc.tcs, func(other *tc) bool { return other == t })
	mc.changed.Broadcast()
	mc.mu.Unlock()
	engine.Cut(t.socket())
}

// setReadDeadline limits each read of a priority's TCs to the time that is left
// until a deadline, or lifts the limit.
func (mc *mapConn) setReadDeadline(priority int, deadline time.Time) {
	var silence time.Duration
	if !deadline.IsZero() {
		silence = max(time.Until(deadline), 1)
	}
	mc.silence.Store(int64(silence))
	mc.mu.Lock()
	defer mc.mu.Unlock()
	for _, t := range mc.tcs {
		if t.has(priority) && !t.drained {
			t.socket().SetReadDeadline(deadline)
		}
	}
}
