package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/redial"
)

// Call holds the caller's part of a Connect-Initial (11.1).
type Call struct {
	Selector, CallingSelector []byte
	UserData                  []byte
	// Downward makes the called provider the lower one.
	Downward bool
	// Island asks the stack for an IslandConn even where there is no multicast. A peer
	// or a stack that cannot grant that connects without one.
	Island bool
}

// A RefusedError is an unsuccessful Connect-Response.
type RefusedError struct {
	Result   mcspdu.Result
	UserData []byte
}

func (e *RefusedError) Error() string {
	if keptOut := e.Unwrap(); keptOut != nil {
		return fmt.Sprintf("call refused: %v", keptOut)
	}
	return fmt.Sprintf("call refused: %v", e.Result)
}

// Unwrap returns a *redial.KeptOutError if that is what the user data holds.
func (e *RefusedError) Unwrap() error {
	if keptOut := redial.ParseKeptOut(e.UserData); keptOut != nil {
		return keptOut
	}
	return nil
}

var errPassthrough = errors.New("a passthrough domain only relays calls")

// Connect calls another provider, and waits for the merge. The context bounds the set-up
// and that wait, not the connection.
func (d *Domain) Connect(ctx context.Context, dial func(context.Context) (Transport, error), c Call) (*Connection, error) {
	conn, err := d.setUp(ctx, dial, c)
	if err != nil {
		return nil, err
	}
	await := conn.awaitMerge
	if c.Downward {
		await = conn.awaitMergeBelow
	}
	if err := await(ctx); err != nil {
		return nil, err
	}
	return conn, nil
}

// setUp is the calling side's handshake (10.1): Connect-Initial, then the extended parameters
// if version 3 was agreed, then a Connect-Additional for each further priority.
func (d *Domain) setUp(ctx context.Context, dial func(context.Context) (Transport, error), c Call) (conn *Connection, err error) {
	if d.cfg.Passthrough != nil {
		return nil, errPassthrough
	}
	if !d.provider.enter() {
		return nil, ErrClosed
	}
	defer d.provider.tasks.Done()
	bounded, cancel := d.provider.handshakeContext(ctx)
	defer cancel()
	h := &handshake{ctx: bounded, nesting: d.nesting()}
	defer func() {
		if err != nil {
			err = cmp.Or(ctx.Err(), h.explain(err))
		}
		h.close()
	}()

	// The link comes second: a pending one freezes the domain's parameters,
	// and an uplink that does not answer should not do that to other callers.
	t, err := dial(h.ctx)
	if err != nil {
		return nil, err
	}
	h.begin(t)
	var link *domain.Link
	var ci *mcspdu.ConnectInitial
	err = d.do(func() (err error) {
		link, ci, err = d.machine.Call(!c.Downward)
		return err
	})
	if err != nil {
		return nil, err
	}
	defer d.dropIfFailed(link, &err)

	ci.CalledDomainSelector = c.Selector
	ci.CallingDomainSelector = c.CallingSelector
	ci.UserData = c.UserData
	cr, err := h.call(ci)
	if err != nil {
		return nil, err
	}
	if err := d.do(func() error { return d.machine.Settle(link, cr.Parameters) }); err != nil {
		return nil, err
	}
	if hasExtended(cr.Parameters) {
		if err := h.proposeExtended(d, link); err != nil {
			return nil, err
		}
	}
	if err := h.dialAdditional(cr); err != nil {
		return nil, err
	}
	return h.complete(link, Setup{Domain: d, Calling: true, Upward: !c.Downward, Island: c.Island, Parameters: cr.Parameters}, cr.UserData)
}

// call sends ci, and returns the answer if it is successful.
func (h *handshake) call(ci *mcspdu.ConnectInitial) (*mcspdu.ConnectResponse, error) {
	if err := h.tcs[0].writeConnect(ci); err != nil {
		return nil, err
	}
	cr, err := expect[*mcspdu.ConnectResponse](h.tcs[0], h.nesting.DecodeConnect)
	if _, garbled := errors.AsType[*asn.Error](err); garbled && h.transport.Scheme() == "t123" {
		return nil, fmt.Errorf("the peer does not answer as a T.123 port does; if that is a MAP port, write map://: %w", err)
	}
	if err != nil {
		return nil, err
	}
	if cr.Result != mcspdu.ResultSuccessful {
		return nil, &RefusedError{cr.Result, cr.UserData}
	}
	return cr, nil
}

func (h *handshake) proposeExtended(d *Domain, link *domain.Link) error {
	var propose *mcspdu.ExtendedParameterPropose
	if err := d.Do(h.ctx, func(time.Time) { propose = d.machine.ProposeExtended(link) }); err != nil {
		return err
	}
	accept, err := h.propose(propose)
	if err != nil {
		return err
	}
	return d.do(func() error { return d.machine.SettleExtended(link, accept) })
}

func (h *handshake) propose(p *mcspdu.ExtendedParameterPropose) (*mcspdu.ExtendedParameterAccept, error) {
	if err := h.tcs[0].writeExtended(p); err != nil {
		return nil, err
	}
	return expect[*mcspdu.ExtendedParameterAccept](h.tcs[0], mcspdu.DecodeExtended)
}

// dropIfFailed gives up a pending link's place if *err is set.
func (d *Domain) dropIfFailed(link *domain.Link, err *error) {
	if *err != nil {
		d.Post(func(time.Time) { d.machine.Drop(link) })
	}
}
