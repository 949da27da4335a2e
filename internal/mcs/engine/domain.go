package engine

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/memory/deadline"
)

const (
	inboxSize = 1024
	// maxEvents bounds a batch, so that output and timers get their turn.
	maxEvents = 64
)

// DomainConfig describes one domain at a provider.
type DomainConfig struct {
	Name      string
	Selectors []string // besides Name
	Machine   domain.Config
	// Passthrough, if set, relays each call instead of admitting it.
	Passthrough *Passthrough
	// Dependent makes the domain refuse users while it has no upward
	// connection, rather than serve them as its own top provider.
	Dependent bool
}

// A Domain is the goroutine around one domain's machine.
type Domain struct {
	provider   *Provider
	cfg        DomainConfig
	log        *slog.Logger
	quotaPools [mcspdu.NumPriorities]quotaPool

	inbox    chan func(time.Time)
	posting  sync.RWMutex // read-held by each Post in progress
	stopping chan struct{}
	done     chan struct{}
	workers  sync.WaitGroup // readers, writers and closers

	lastServerCall atomic.Pointer[serverCall] // of a passthrough domain

	lastUplink atomic.Pointer[Connection]

	// The rest belongs to the domain's goroutine.
	machine     *domain.Machine
	layer       Layer
	connections []*Connection
	uplink      *Connection
	attachments []*Attachment
	relays      []*relay
	closing     bool
	merging     *domain.Link // the upward link, while its merge lasts
	mergeDue    time.Time
	merged      *domain.Link // the upward link, once its merge is over
	upward      upwardWatch
	returning   Returning
	seeking     bool // for a parent
	repairs     repairWatch
	drops       drops
	suspects    []suspect // the oldest first

	controlHold *credit.Hold  // of the control PDU being handled
	answering   *domain.Link  // sent that PDU
	scratch     []mcspdu.Data // reused for each batch of input
	dirty       []*tcSet      // those with output to start
	deferred    []func()      // work that an Output may not do inside the machine
	waits       []func() bool // tried after each batch until they succeed

	watched   []consumer
	inspected time.Time
	moved     bool      // a consumer with a backlog has moved since the last inspection
	movedAt   time.Time // of the last inspection at which one had
}

// Name returns the domain's name.
func (d *Domain) Name() string { return d.cfg.Name }

// Log returns a logger that names the domain.
func (d *Domain) Log() *slog.Logger { return d.log }

// Provider returns the provider that hosts d.
func (d *Domain) Provider() *Provider { return d.provider }

// StallTimeout returns how long a leaf may take nothing while output waits.
func (d *Domain) StallTimeout() time.Duration { return d.provider.cfg.StallTimeout }

// Done is closed when the domain's goroutine has ended.
func (d *Domain) Done() <-chan struct{} { return d.done }

// Machine returns the state machine, for use on the domain's goroutine only.
func (d *Domain) Machine() *domain.Machine { return d.machine }

// Layer returns the domain's one Layer, which create makes on first use. It
// runs on the domain's goroutine.
func (d *Domain) Layer(create func() Layer) Layer {
	if d.layer == nil && create != nil {
		d.layer = create()
	}
	return d.layer
}

// Control gives the machine a control PDU, and charges the control PDUs that
// it causes to hold. It runs on the domain's goroutine.
func (d *Domain) Control(from *domain.Link, p mcspdu.PDU, hold *credit.Hold) {
	d.controlHold = hold
	d.answering = from
	d.machine.Control(from, p, hold)
	d.controlHold = nil
	d.answering = nil
}

// ControlHold returns the hold, possibly nil, that an Output retains for a control PDU
// that it cannot write at once. It runs on the domain's goroutine.
func (d *Domain) ControlHold() *credit.Hold { return d.controlHold }

// Post runs f on the domain's goroutine, after all that was posted before. It
// blocks while the inbox is full, so that goroutine must never call it. It
// returns false, and f never runs, once the domain has stopped.
func (d *Domain) Post(f func(now time.Time)) bool { return d.post(nil, f) }

// post is Post, which also gives up when cancelled is closed.
func (d *Domain) post(cancelled <-chan struct{}, f func(now time.Time)) bool {
	d.posting.RLock()
	defer d.posting.RUnlock()
	select {
	case <-d.stopping:
		return false
	default:
	}
	select {
	case d.inbox <- f:
		return true
	case <-d.stopping:
		return false
	case <-cancelled:
		return false
	}
}

// Do posts f and waits for it, unless ctx ends before f has begun: f has run if
// and only if Do returns nil.
func (d *Domain) Do(ctx context.Context, f func(now time.Time)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	var claimed atomic.Bool // by the domain's goroutine to run f, or by the caller to give up
	ran := make(chan struct{})
	posted := d.post(ctx.Done(), func(now time.Time) {
		if !claimed.Swap(true) {
			f(now)
			close(ran)
		}
	})
	if !posted {
		return cmp.Or(ctx.Err(), ErrClosed)
	}
	select {
	case <-ran:
	case <-ctx.Done():
		if !claimed.Swap(true) {
			return ctx.Err()
		}
		<-ran
	}
	return nil
}

// do runs f on the domain's goroutine, and returns its error.
func (d *Domain) do(f func() error) (err error) {
	if stopped := d.Do(context.Background(), func(time.Time) { err = f() }); stopped != nil {
		return stopped
	}
	return err
}

// until waits for cond, which runs on the domain's goroutine after each batch.
func (d *Domain) until(ctx context.Context, cond func() bool) error {
	met := make(chan struct{})
	try := func() bool {
		if ctx.Err() != nil {
			return true
		}
		if !cond() {
			return false
		}
		close(met)
		return true
	}
	d.Post(func(time.Time) { d.waits = append(d.waits, try) })
	select {
	case <-met:
		return nil
	case <-d.done:
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// later runs f once the machine has returned, before the next event.
func (d *Domain) later(f func()) { d.deferred = append(d.deferred, f) }

func (d *Domain) runDeferred() {
	for len(d.deferred) > 0 {
		work := d.deferred
		d.deferred = nil
		for _, f := range work {
			f()
		}
	}
}

func (d *Domain) handle(event func(time.Time)) {
	event(time.Now())
	d.runDeferred()
	d.upward.update(d.machine)
}

func (d *Domain) run() {
	defer close(d.done)
	timer := time.NewTimer(time.Hour)
	timer.Stop()
	var armed time.Time
	for {
		select {
		case f := <-d.inbox:
			d.handle(f)
			for range min(len(d.inbox), maxEvents) {
				d.handle(<-d.inbox)
			}
		case <-timer.C:
			armed = time.Time{}
		case <-d.stopping:
			timer.Stop()
			d.finish()
			return
		}
		next := d.settle()
		d.upward.update(d.machine)
		if !next.IsZero() && !next.Equal(armed) {
			armed = next
			timer.Reset(time.Until(next))
		}
	}
}

// settle ends a batch, and returns the next deadline or the zero time.
func (d *Domain) settle() time.Time {
	now := time.Now()
	d.supervise(now)
	var poll, merge, repair time.Time
	for {
		merge = d.superviseMerge(now)
		repair = d.machine.Poll(now)
		d.runDeferred()
		if d.layer != nil {
			poll = d.layer.Poll(now)
		}
		d.tryWaits()
		if len(d.deferred) > 0 || d.machine.Busy() {
			continue
		}
		d.watchRepair(now)
		d.superviseOrphan()
		// A write that ends at once returns credit, which may give the layer more to do.
		if wrote := d.flushTCSets(); !wrote {
			return deadline.Earliest(d.nextInspection(now), poll, merge, repair)
		}
	}
}

// tryWaits forgets each wait that is over.
func (d *Domain) tryWaits() {
	waits := d.waits
	d.waits = nil
	for _, try := range waits {
		if !try() {
			d.waits = append(d.waits, try)
		}
	}
}

// finish runs what was posted before the stop, and ends whatever is left.
func (d *Domain) finish() {
	d.posting.Lock()
	for len(d.inbox) > 0 {
		d.handle(<-d.inbox)
	}
	d.posting.Unlock()
	d.abandon()
	if d.layer != nil {
		d.layer.Stop()
	}
	d.workers.Wait()
	for len(d.connections) > 0 {
		d.connections[0].Ended(errCutShort)
	}
}

// PreferIDs is [domain.Machine.PreferIDs].
func (d *Domain) PreferIDs(ctx context.Context, first, last mcspdu.ChannelID) error {
	var refused error
	if err := d.Do(ctx, func(time.Time) { refused = d.machine.PreferIDs(first, last) }); err != nil {
		return err
	}
	return refused
}
