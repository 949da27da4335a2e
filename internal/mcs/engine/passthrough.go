package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// Passthrough says where a passthrough domain sends its calls.
type Passthrough struct {
	Dial func(context.Context) (Transport, error)
	// Selector, unless empty, replaces the caller's called domain selector.
	Selector []byte
}

// passThrough makes the same call upward, and gives the caller the answer. The
// two ends agree on the parameters between themselves, so none is checked here.
func (a *answer) passThrough(d *Domain) (*relay, error) {
	if !a.initial.Upward {
		return nil, a.refuse(&domain.Refusal{
			Result: mcspdu.ResultDomainNotHierarchical,
			Detail: fmt.Sprintf("passthrough domain %q takes no higher caller", d.Name()),
		}, nil)
	}
	up := &handshake{ctx: a.ctx, nesting: a.nesting}
	defer up.close()
	cr, err := up.forward(d, *a.initial)
	if refused := (*RefusedError)(nil); errors.As(err, &refused) {
		return nil, a.refuse(&domain.Refusal{Result: refused.Result, Detail: "the uplink refused"}, refused.UserData)
	}
	if err != nil {
		return nil, a.refuse(fmt.Errorf("uplink of domain %q: %w", d.Name(), err), nil)
	}
	if err := a.accept(*cr); err != nil {
		return nil, err
	}
	if hasExtended(cr.Parameters) {
		if err := a.relayExtended(up); err != nil {
			return nil, err
		}
	}
	if err := up.dialAdditional(cr); err != nil {
		return nil, err
	}
	if err := a.collectTCs(); err != nil {
		return nil, err
	}

	r := &relay{
		domain:  d,
		version: mcspdu.Version(min(cr.Parameters.ProtocolVersion, int(mcspdu.Version3))),
		maxPDU:  cr.Parameters.MaxMCSPDUSize,
		since:   time.Now(),
	}
	r.up, err = up.relayEnd(Setup{Calling: true, Upward: true, Parameters: cr.Parameters})
	if err != nil {
		return nil, err
	}
	r.down, err = a.relayEnd(Setup{Parameters: cr.Parameters})
	if err != nil {
		return nil, err
	}
	err = d.do(func() error {
		if d.closing {
			return ErrClosed
		}
		d.relays = append(d.relays, r)
		return nil
	})
	if err != nil {
		return nil, err
	}
	up.handOver()
	a.handOver()
	return r, nil
}

func (h *handshake) forward(d *Domain, ci mcspdu.ConnectInitial) (*mcspdu.ConnectResponse, error) {
	to := d.cfg.Passthrough
	t, err := to.Dial(h.ctx)
	d.lastServerCall.Store(&serverCall{err, time.Now()})
	if err != nil {
		return nil, err
	}
	h.begin(t)
	if len(to.Selector) > 0 {
		ci.CalledDomainSelector = to.Selector
	}
	cr, err := h.call(&ci)
	if err == nil && cr.Parameters.ProtocolVersion < int(mcspdu.Version1) {
		return nil, fmt.Errorf("it answered with protocol version %d", cr.Parameters.ProtocolVersion)
	}
	return cr, err
}

func (a *answer) relayExtended(up *handshake) error {
	propose, err := expect[*mcspdu.ExtendedParameterPropose](a.tcs[0], mcspdu.DecodeExtended)
	if err != nil {
		return err
	}
	accept, err := up.propose(propose)
	if err != nil {
		return err
	}
	return a.tcs[0].writeExtended(accept)
}

// Bounds on a relayed PDU. Its size is for the two ends to police, and real
// servers are loose about it; the relay only protects its own memory.
const (
	minRelayedPDU = 64 << 10
	maxRelayedPDU = 16 << 20
)

// relayEnd establishes the stack, and makes it one end of a relay.
func (h *handshake) relayEnd(s Setup) (*relayEnd, error) {
	island, err := h.establish(s)
	if err != nil {
		return nil, err
	}
	if island != nil {
		return nil, fmt.Errorf("the %s stack cannot carry a passthrough call", h.transport.Scheme())
	}
	e := &relayEnd{peer: h.peer(), scheme: h.transport.Scheme(), upward: s.Upward}
	for _, tc := range h.tcs {
		tc.SetMaxTSDU(min(max(s.Parameters.MaxMCSPDUSize, minRelayedPDU), maxRelayedPDU))
		e.tcs = append(e.tcs, &relayTC{bufferedTC: tc})
	}
	return e, h.disarm()
}
