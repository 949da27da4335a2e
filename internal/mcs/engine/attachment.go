package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/ring"
)

// An Attachment is the Output of one local user. Its methods may be called from
// any goroutine but the domain's.
type Attachment struct {
	domain *Domain
	link   *domain.Link
	// observe sees each control PDU on the domain's goroutine, ahead of whatever
	// the user has yet to read. It reports whether Receive should yield it too.
	observe func(mcspdu.PDU) bool

	id      mcspdu.UserID // fixed before Attach returns, as is segment
	segment int           // most user data in a PDU

	sendQueues [mcspdu.NumPriorities]sendQueue
	requests   sendQueue // only its turn and quota are used
	mailbox    mailbox

	// These belong to the domain's goroutine.
	assembler assembler                                       // adds to its slab under the mailbox's lock
	echoes    [mcspdu.NumPriorities]ring.Queue[chan struct{}] // nil for a message of the user's own
	confirmed chan mcspdu.Result                              // of the attach, then of the first join
	meter     meter
	idle      time.Duration
	seenTaken int64

	// inDoubt says that a Flush is to fail, and wasInDoubt that one has.
	inDoubt, wasInDoubt atomic.Bool

	done  chan struct{}
	cause error // set before done is closed
}

// Attach attaches a user, and joins it to the channel of its own id.
func (d *Domain) Attach(ctx context.Context, observe func(mcspdu.PDU) bool) (*Attachment, error) {
	if d.cfg.Passthrough != nil {
		return nil, errPassthrough
	}
	a := &Attachment{domain: d, observe: observe, confirmed: make(chan mcspdu.Result, 1), done: make(chan struct{})}
	for i := range a.sendQueues {
		a.sendQueues[i].init(&d.quotaPools[i])
		a.sendQueues[i].submit = func(time.Time) { a.submit(mcspdu.Priority(i)) }
	}
	a.requests.init(&d.quotaPools[mcspdu.PriorityTop])
	a.mailbox.ready = make(chan struct{}, 1)
	a.assembler.limit = d.provider.cfg.MaxMessageSize
	confirmed := a.confirmed
	if err := d.do(a.start); err != nil {
		return nil, err
	}
	var err error
	select {
	case result := <-confirmed:
		if result == mcspdu.ResultSuccessful {
			return a, nil
		}
		err = &domain.Refusal{Result: result, Detail: "the top provider took no new user"}
	case <-a.done:
		err = a.cause
	case <-ctx.Done():
		err = ctx.Err()
	}
	a.Detach()
	return nil, err
}

func (a *Attachment) start() error {
	d := a.domain
	if d.closing {
		return ErrClosed
	}
	if d.cfg.Dependent && d.machine.Upward() == nil {
		return &domain.DisconnectError{Reason: mcspdu.ReasonDomainDisconnected, Detail: "the upward connection has ended"}
	}
	a.link = d.machine.Attach(a)
	d.attachments = append(d.attachments, a)
	d.Control(a.link, &mcspdu.AttachUserRequest{}, nil)
	return nil
}

// ID returns the user's id.
func (a *Attachment) ID() mcspdu.UserID { return a.id }

// Done is closed when the attachment has ended.
func (a *Attachment) Done() <-chan struct{} { return a.done }

// Err returns why the attachment has ended, or nil.
func (a *Attachment) Err() error {
	select {
	case <-a.done:
		return a.cause
	default:
		return nil
	}
}

// Request submits a control PDU, after the data that Send has accepted. Just
// before, prepare runs on the domain's goroutine, and may veto it.
func (a *Attachment) Request(ctx context.Context, p mcspdu.PDU, prepare func() error) error {
	const cost = 4 * pduOverhead
	sq := &a.requests
	if err := a.takeTurn(ctx, sq); err != nil {
		return err
	}
	defer sq.endTurn()
	if sq.quota.wait(ctx, a.done) == 0 {
		return a.interrupted(ctx)
	}
	sq.quota.charge(cost)
	return a.domain.do(func() error {
		hold := &sq.quota.newHold(cost).Hold
		defer hold.Release()
		a.submitAll()
		if a.cause != nil {
			return a.cause
		}
		if err := prepare(); err != nil {
			return err
		}
		if leave, ok := p.(*mcspdu.ChannelLeaveRequest); ok {
			a.assembler.forget(leave.Channels...)
		}
		a.domain.Control(a.link, p, hold)
		return nil
	})
}

// interrupted explains a wait that ctx or the attachment's end cut short.
func (a *Attachment) interrupted(ctx context.Context) error {
	if err := a.Err(); err != nil {
		return err
	}
	return ctx.Err()
}

// Detach ends the attachment (11.19), without waiting for a Flush.
func (a *Attachment) Detach() {
	_ = a.domain.Do(context.Background(), func(time.Time) {
		a.stopSending()
		a.detach(mcspdu.ReasonUserRequested, ErrClosed)
	})
}

// detach takes the user out of the domain.
func (a *Attachment) detach(reason mcspdu.Reason, cause error) {
	if a.cause != nil {
		return
	}
	a.end(cause)
	if a.id != 0 {
		a.domain.Control(a.link, &mcspdu.DetachUserRequest{Reason: reason, Users: []mcspdu.UserID{a.id}}, nil)
	}
}

// end stops the attachment's traffic. What has arrived can still be received.
func (a *Attachment) end(cause error) {
	if a.cause != nil {
		return
	}
	d := a.domain
	a.cause = cause
	a.assembler = assembler{}
	a.mailbox.release(unlimited)
	close(a.done)
	d.attachments = slices.DeleteFunc(d.attachments, func(other *Attachment) bool { return other == a })
	d.later(func() {
		a.stopSending()
		d.machine.Drop(a.link)
	})
}

// Close implements domain.Output.
func (a *Attachment) Close(cause error) {
	if cause == nil {
		cause = ErrClosed
	}
	a.end(cause)
}

// SendControl implements domain.Output.
func (a *Attachment) SendControl(p mcspdu.PDU) {
	if a.cause != nil {
		return
	}
	if a.confirmed != nil && a.attaching(p) {
		return
	}
	after := false
	switch p := p.(type) {
	case *mcspdu.DetachUserIndication:
		if slices.Contains(p.Users, a.id) {
			a.end(&domain.DisconnectError{Reason: p.Reason, Detail: fmt.Sprintf("user %d was detached", a.id)})
			return
		}
		a.assembler.orphan(p.Users)
		after = true
	case *mcspdu.ChannelExpelIndication:
		if slices.Contains(p.Users, a.id) {
			a.assembler.forget(p.Channel)
		}
		after = true
	case *mcspdu.ChannelDisbandIndication:
		a.assembler.forget(p.Channel)
		after = true
	case *mcspdu.PurgeChannelsIndication:
		a.assembler.forget(p.Purge...)
		after = true
	}
	if !a.observe(p) {
		return
	}
	held, piledUp := a.mailbox.putControl(p, after, a.domain.controlHold)
	if held {
		a.domain.watch(a)
	}
	if piledUp {
		a.domain.later(func() { a.drop(errPiledUp) })
	}
}

// attaching handles the two confirms that Attach waits for.
func (a *Attachment) attaching(p mcspdu.PDU) bool {
	d := a.domain
	var result mcspdu.Result
	switch p := p.(type) {
	case *mcspdu.AttachUserConfirm:
		result = p.Result
		if result == mcspdu.ResultSuccessful {
			a.id = p.Initiator
			size := d.machine.Parameters().MaxMCSPDUSize
			a.segment = max(1, min(mcspdu.MaxUserData(mcspdu.Version1, size), mcspdu.MaxUserData(mcspdu.Version3, size)))
			d.later(func() {
				d.Control(a.link, &mcspdu.ChannelJoinRequest{Initiator: a.id, Channel: mcspdu.ChannelID(a.id)}, nil)
			})
			return true
		}
	case *mcspdu.ChannelJoinConfirm:
		result = p.Result
	default:
		return false
	}
	a.confirmed <- result
	a.confirmed = nil
	return true
}

// SendData implements domain.Output.
func (a *Attachment) SendData(r *domain.Run) {
	if a.cause != nil {
		return
	}
	m := &a.mailbox
	rq := &m.receiveQueues[r.PDUs[0].Priority]
	m.mu.Lock()
	for i := range r.PDUs {
		p := &r.PDUs[i]
		if a.echoed(p) || m.discarding {
			continue
		}
		if d := rq.queue.Extend(); a.assembler.add(p, d) {
			rq.put += d.cost()
		} else {
			rq.queue.Retract()
		}
	}
	held := m.hold(r.PDUs[0].Priority, r.Hold)
	m.mu.Unlock()
	signal(m.ready)
	if held {
		a.domain.watch(a)
	}
}

func (a *Attachment) gauge() *meter { return &a.meter }

func (a *Attachment) inspect(elapsed time.Duration) bool {
	d := a.domain
	holding, taken := a.mailbox.progress()
	delivered := taken - a.seenTaken
	a.seenTaken = taken
	if !holding || a.cause != nil {
		a.idle = 0
		a.meter.Rest()
		return false
	}
	a.idle += elapsed
	if delivered > 0 {
		a.idle = 0
		d.moved = true
	}
	err := a.meter.Add(a.link, elapsed, float64(delivered))
	if patience := d.userPatience(); a.idle >= patience {
		err = errors.Join(stalled(patience), err)
	}
	if err != nil {
		a.drop(err)
	}
	return err == nil
}

func (*Attachment) leaf() bool { return true }

func (a *Attachment) backlog() int64 {
	put, taken := a.mailbox.totals()
	return put - taken
}

func (a *Attachment) octetsWritten() int64 {
	_, taken := a.mailbox.totals()
	return taken
}

func (a *Attachment) drop(cause error) {
	if a.cause != nil {
		return
	}
	d := a.domain
	d.log.Warn("user dropped", "user", int(a.id), "cause", cause)
	d.drops.add(Drop{User: a.id, Cause: cause.Error(), At: time.Now()}, false)
	a.detach(mcspdu.ReasonProviderInitiated, cause)
}
