package mapnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
)

const (
	// maxTCs bounds a mapConn whose peer begins transitions and finishes none.
	maxTCs = 8 * maxPriorities
	// dialPatience bounds the opening of a set of TCs.
	dialPatience = 30 * time.Second
)

func withDialPatience(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, dialPatience, fmt.Errorf("set-up took over %v: %w", dialPatience, context.DeadlineExceeded))
}

var errNoListener = errors.New("the peer has named no port on which it listens")

// spread shares the priorities evenly among n TCs. The higher ones get fewer
// neighbours.
func spread(priorities, n int) []span {
	spans := make([]span, n)
	for i := range spans {
		spans[i] = span{i * priorities / n, (i+1)*priorities/n - 1}
	}
	return spans
}

// dial opens the TCs that are due: the additional ones of the first set (A.8.2.1),
// or the whole of a later one (A.8.2.2).
func (mc *mapConn) dial(ctx context.Context) error {
	mc.mu.Lock()
	spans := spread(mc.priorities, mc.menu.Unicast().Connections)
	port := mc.menu.PeerPort
	spans = spans[len(spans)-mc.due:]
	later := mc.set > 0
	mc.mu.Unlock()
	if port == 0 {
		return errNoListener
	}
	// The peer knows the TCs by the address that they come from (A.9.1).
	dialer := &net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(mc.local, 0))}
	if later {
		// A TC dropped in mid-call is reset, which the peer must take for lost data.
		// So calls get a moment to finish, and are then refused in order.
		lenient, stop := context.WithCancel(context.WithoutCancel(ctx))
		defer stop()
		defer context.AfterFunc(ctx, func() { time.AfterFunc(closePatience, stop) })()
		ctx = lenient
	}
	ctx, cancel := withDialPatience(ctx)
	defer cancel()
	var g errgroup.Group
	for _, s := range spans {
		g.Go(func() error {
			t, err := mc.node.dialTC(ctx, dialer, netip.AddrPortFrom(mc.peer, port).String(), &mappdu.ConnectRequest{
				Version: version, DomainReferenceID: mc.reference,
				Priorities: mappdu.PriorityRange{High: mappdu.Priority(s.high), Low: mappdu.Priority(s.low)},
			})
			if err == nil {
				err = mc.dialled(t, s)
				if err != nil {
					err = t.refuse(mappdu.ReasonProviderInitiated, err)
				}
			}
			if err != nil {
				return fmt.Errorf("no TC for priorities %d to %d: %w", s.high, s.low, err)
			}
			return nil
		})
	}
	return g.Wait()
}

// dialled adds a TC that the peer has confirmed, and disconnects each older one
// that is no longer needed (A.8.2.2, step 4).
func (mc *mapConn) dialled(t *tc, s span) error {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	if err := mc.add(t, s); err != nil {
		return err
	}
	for _, old := range mc.tcs {
		// TCs of a set before the last are for whoever replaced them to disconnect.
		if old.set == mc.set-1 && mc.replaced(old) {
			mc.postLast(old, disconnect(mappdu.ReasonUnicastTransition))
		}
	}
	mc.proceed()
	return nil
}

// adopt adds a TC that the peer has opened, and confirms it.
func (mc *mapConn) adopt(t *tc, r mappdu.PriorityRange) error {
	mc.mu.Lock()
	defer mc.mu.Unlock()
	if err := mc.add(t, span{int(r.High), min(int(r.Low), mc.priorities-1)}); err != nil {
		mc.abandon(err)
		return err
	}
	mc.post(t, &mappdu.ConnectConfirm{Version: version})
	mc.proceed()
	return nil
}

// add makes t one of the newest set. The mutex is held.
func (mc *mapConn) add(t *tc, s span) error {
	if mc.ending || mc.due == 0 {
		return errors.New("the MAP connection wants no more TCs")
	}
	// The TC with priority zero is left out: it gets what the others leave.
	var top *tc
	var others []span
	for _, o := range mc.tcs {
		if o.set == mc.set && o.high == 0 {
			top = o
		} else if o.set == mc.set {
			others = append(others, o.span)
		}
	}
	switch {
	case s.high > s.low:
		return fmt.Errorf("a TC from priority %d on, where the domain has %d priorities or the range is reversed", s.high, mc.priorities)
	case slices.ContainsFunc(others, s.overlaps) || mc.clashesWithTop(top, s):
		return fmt.Errorf("priorities %d to %d overlap those of another TC", s.high, s.low)
	case len(mc.tcs) == maxTCs:
		return fmt.Errorf("%d TCs are still open from earlier transitions", maxTCs)
	case s.high == 0:
		top = t
	default:
		others = append(others, s)
	}
	t.span = s
	t.set = mc.set
	t.packer.Size = mc.menu.Unicast().MaxPayload
	if mc.due == 1 {
		low, ok := leftover(others, mc.priorities)
		if !ok || top == nil {
			return errors.New("the priorities that no TC names are not contiguous with priority zero")
		}
		top.low = low
	}
	mc.due--
	mc.tcs = append(mc.tcs, t)
	mc.changed.Broadcast()
	if mc.handler != nil {
		mc.workers.Go(func() { mc.read(t) })
	}
	return nil
}

// clashesWithTop reports whether s overlaps top, the newest set's TC for priority zero,
// if it has one yet. The initial TC gives priorities up to the others of the first set.
func (mc *mapConn) clashesWithTop(top *tc, s span) bool {
	if top == nil {
		return false
	}
	if s.high == 0 {
		return true
	}
	return mc.set > 0 && top.overlaps(s)
}

// leftover returns the lowest of the priorities that disjoint spans leave, and
// whether those are contiguous with zero (A.8.2.1).
func leftover(spans []span, priorities int) (low int, ok bool) {
	low = priorities - 1
	for _, s := range spans {
		low -= s.low - s.high + 1
	}
	return low, !slices.ContainsFunc(spans, span{0, low}.overlaps)
}

// replaced reports whether newer TCs have all of t's priorities. The mutex is held.
func (mc *mapConn) replaced(t *tc) bool {
	for p := t.high; p <= t.low; p++ {
		if !slices.ContainsFunc(mc.tcs, func(o *tc) bool { return o.set > t.set && o.has(p) }) {
			return false
		}
	}
	return true
}
