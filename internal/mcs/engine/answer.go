package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/transport/redial"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// An answer is the called side's handshake (10.1).
type answer struct {
	handshake
	provider *Provider
	serving  context.Context    // ends with the listener
	cancel   context.CancelFunc // of the handshake's context
	losses   uint64             // of the domain's upward connection, before the call was judged
	initial  *mcspdu.ConnectInitial
	call     *pendingCall // nil unless additional TCs are due

	leaveHandshakes func() // stops counting the call towards Limits.Handshakes
}

// answer sets up whatever the caller on c asks for. It returns the relay to run
// if that is a passthrough call.
func (p *Provider) answer(serving context.Context, c net.Conn, accept func(context.Context, net.Conn) (Transport, error), leaveHandshakes func()) *relay {
	ctx, cancel := p.handshakeContext(serving)
	a := &answer{
		handshake: handshake{ctx: ctx, nesting: p.cfg.Limits.Nesting},
		provider:  p, serving: serving, cancel: cancel, leaveHandshakes: leaveHandshakes,
	}
	defer func() { a.cancel() }() // delay replaces it
	defer a.close()
	a.guard(c)
	r, err := a.run(c, accept)
	if a.call != nil {
		p.pending.close(a.call)
	}
	if err != nil && serving.Err() == nil {
		a.logFailure(c.RemoteAddr().String(), a.explain(err))
		if a.transport != nil {
			c = a.transport.NetConn()
		}
		Linger(c) // the caller may not have read our refusal yet
	}
	return r
}

func (a *answer) run(c net.Conn, accept func(context.Context, net.Conn) (Transport, error)) (*relay, error) {
	t, err := accept(a.ctx, c)
	if err != nil {
		return nil, err
	}
	if join := t.Additional(); join != nil {
		return nil, a.pass(join)
	}
	tc := a.begin(t)
	tc.SetMaxTSDU(a.provider.cfg.Limits.ConnectSize)
	b, err := tc.next()
	if err != nil {
		return nil, err
	}
	first, err := a.nesting.DecodeConnect(b)
	switch first := first.(type) {
	case *mcspdu.ConnectInitial:
		a.initial = first
		a.selector = first.CallingDomainSelector
		return a.selectDomain()
	case *mcspdu.ConnectAdditional:
		return nil, a.additional(first)
	}
	if err == nil {
		err = fmt.Errorf("expected connect-initial, got %s", first.Name())
	}
	return nil, a.refuse(fmt.Errorf("%v: %w", mcspdu.DiagnosticInvalidBEREncoding, err), nil)
}

func (a *answer) logFailure(peer string, err error) {
	log := a.provider.cfg.Logger
	var refusal *domain.Refusal
	switch {
	case errors.As(err, &refusal):
		log.Warn("call refused", "peer", peer, "error", err)
	case a.initial == nil && errors.Is(err, io.EOF):
		log.Debug("caller hung up", "peer", peer, "error", err) // as a port check does
	default:
		log.Warn("call failed", "peer", peer, "error", err)
	}
}

// additional passes this TC on to the handshake that it belongs to (11.3).
func (a *answer) additional(ca *mcspdu.ConnectAdditional) error {
	if err := a.disarm(); err != nil {
		return err
	}
	tc := a.tcs[0]
	if _, ok := a.transport.(t123); ok && a.provider.pending.connect(tc, ca) {
		a.handOver()
		return nil
	}
	a.guard(tc.NetConn())
	_ = tc.writeConnect(&mcspdu.ConnectResult{Result: mcspdu.ResultUnspecifiedFailure}) // the TC ends either way
	return fmt.Errorf("connect-additional: no call from this host awaits a TC with that id and priority %v", ca.Priority)
}

func (a *answer) selectDomain() (*relay, error) {
	d := a.provider.selected(a.initial.CalledDomainSelector)
	if d == nil {
		return nil, a.refuse(&domain.Refusal{
			Result: mcspdu.ResultNoSuchDomain,
			Detail: "no domain has the selector " + quoted(a.initial.CalledDomainSelector),
		}, nil)
	}
	if err := a.delay(d); err != nil {
		return nil, err
	}
	if keptOut := a.keptOut(d); keptOut != nil {
		return nil, a.refuse(&domain.Refusal{Result: mcspdu.ResultUnspecifiedFailure, Detail: keptOut.Error()}, keptOut.UserData())
	}
	_ = d.Do(a.ctx, func(time.Time) { a.losses = d.upward.losses }) // a later step fails too
	var userData []byte
	if accept := a.provider.cfg.Accept; accept != nil {
		var err error
		userData, err = accept(a.ctx, d, a.transport, a.initial)
		if err != nil {
			if refusal := (*domain.Refusal)(nil); !errors.As(err, &refusal) {
				err = &domain.Refusal{Result: mcspdu.ResultUserRejected, Detail: err.Error()}
			}
			return nil, a.refuse(err, userData)
		}
	}
	if d.cfg.Passthrough != nil {
		return a.passThrough(d)
	}
	return nil, a.join(d, userData)
}

// delay waits for as long as Config.Delay asks, with the handshake's clock stopped.
func (a *answer) delay(d *Domain) error {
	p := a.provider
	if p.cfg.Delay == nil {
		return nil
	}
	until := p.cfg.Delay(a.ctx, d, a.transport, a.initial)
	if until == nil {
		return nil
	}
	deadline, _ := a.ctx.Deadline()
	left := time.Until(deadline)
	if err := a.disarm(); err != nil {
		return err
	}
	a.cancel()
	// Calls that wait must not crowd out the one that would end their wait.
	a.leaveHandshakes()
	for until != nil {
		select {
		case <-until:
		case <-a.serving.Done():
			return ErrClosed
		}
		until = p.cfg.Delay(a.serving, d, a.transport, a.initial)
	}
	a.ctx, a.cancel = p.handshakeContextFor(a.serving, left)
	for _, c := range a.sockets {
		a.arm(c)
	}
	return nil
}

// keptOut returns nil unless the caller must wait before it is below d again.
func (a *answer) keptOut(d *Domain) (why *redial.KeptOutError) {
	if a.initial.Upward {
		who := a.caller()
		_ = d.Do(a.ctx, func(now time.Time) { why = d.drops.keptOut(who, now) }) // a later step fails too
	}
	return why
}

// refuse tells the caller why the call failed (11.1), and returns cause.
func (a *answer) refuse(cause error, userData []byte) error {
	cr := &mcspdu.ConnectResponse{Result: mcspdu.ResultUnspecifiedFailure, UserData: userData}
	if refusal := (*domain.Refusal)(nil); errors.As(cause, &refusal) {
		cr.Result = cmp.Or(refusal.Result, cr.Result) // never rt-successful
	}
	if a.initial != nil {
		cr.Parameters = a.initial.Target
	}
	_ = a.tcs[0].writeConnect(cr) // the call ends either way
	return cause
}

// accept sends a successful Connect-Response, ready for the TCs that follow it.
func (a *answer) accept(cr mcspdu.ConnectResponse) error {
	if n := additionalTCs(a.transport, cr.Parameters); n > 0 {
		a.call = a.provider.pending.open(a.transport.NetConn(), n)
		cr.CalledConnectID = a.call.id
	}
	b, err := mcspdu.AppendConnect(nil, &cr)
	if err == nil && len(frame(b)) > x224.HeaderLen+len(b) {
		// Real terminals hang up on a Connect-Response in two TPDUs.
		err = fmt.Errorf("%d octets of user data do not fit a connect-response", len(cr.UserData))
	}
	if err != nil {
		return a.refuse(err, nil)
	}
	return a.tcs[0].write(b)
}

func (a *answer) collectTCs() error {
	if a.call == nil {
		return nil
	}
	return a.awaitAdditional(a.call)
}

// join makes the call a connection of d.
func (a *answer) join(d *Domain, userData []byte) (err error) {
	var link *domain.Link
	s := Setup{Domain: d, Upward: !a.initial.Upward}
	err = d.do(func() (err error) {
		if d.upward.losses != a.losses {
			// 13.6 has ended every call that was a step further. This one was judged for a domain that is gone.
			return errors.New("the connection to the higher provider ended during the call")
		}
		link, s.Parameters, err = d.machine.Answer(a.initial)
		return err
	})
	if err != nil {
		return a.refuse(fmt.Errorf("domain %q: %w", d.Name(), err), nil)
	}
	defer d.dropIfFailed(link, &err)

	if err := a.accept(mcspdu.ConnectResponse{Parameters: s.Parameters, UserData: userData}); err != nil {
		return err
	}
	if hasExtended(s.Parameters) {
		if err := a.answerExtended(d, link); err != nil {
			return err
		}
	}
	if err := a.collectTCs(); err != nil {
		return err
	}
	_, err = a.complete(link, s, a.initial.UserData)
	return err
}

// hasExtended reports whether extended parameters follow the Connect-Response (11.5).
func hasExtended(p mcspdu.DomainParameters) bool {
	return p.ProtocolVersion >= int(mcspdu.Version3)
}

func (a *answer) answerExtended(d *Domain, link *domain.Link) error {
	propose, err := expect[*mcspdu.ExtendedParameterPropose](a.tcs[0], mcspdu.DecodeExtended)
	if err != nil {
		return err
	}
	var accept *mcspdu.ExtendedParameterAccept
	err = d.do(func() (err error) {
		accept, err = d.machine.AnswerExtended(link, propose)
		return err
	})
	if err != nil {
		return err
	}
	return a.tcs[0].writeExtended(accept)
}
