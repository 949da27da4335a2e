package engine

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// RejoinUserData is the user data of an orphan's call. Such a call must not be delayed, since
// the whole domain waits for it.
const RejoinUserData = "mapgw rejoin\x00"

const (
	// rejoinTime bounds each of the two halves of an orphan's call. It lets TCP lose two packets in a
	// row, and is within partner.Grace.
	rejoinTime = 3500 * time.Millisecond
	// If a partner has not answered after hurryTime, all the others are dialled too. So any
	// number of silent hosts cost one rejoinTime.
	hurryTime = 100 * time.Millisecond
)

// Returning makes a provider look for another parent when it loses its own.
type Returning struct {
	// Address is where orphans can call this provider, and Gateway its id in a cluster. Both may be zero.
	Address string
	Gateway uint64
	// Stack is nil if the provider is not to return.
	Stack           Stack
	Selector        string
	CallingSelector string
}

// SetReturning says what the domain does when it loses a higher provider that is its partner.
func (d *Domain) SetReturning(ctx context.Context, r Returning) error {
	return d.Do(ctx, func(time.Time) {
		d.returning = r
		d.machine.SetPartner(partner.Member{Returns: r.Stack != nil, Address: r.Address, Gateway: r.Gateway})
	})
}

// superviseOrphan starts the search for a parent, if the machine needs one.
func (d *Domain) superviseOrphan() {
	parents, stranded := d.machine.Stranded()
	if !stranded || d.seeking {
		return
	}
	d.seeking = true
	returning := d.returning
	d.workers.Go(func() {
		found := d.findParent(returning, parents)
		d.Post(func(time.Time) {
			d.seeking = false
			if !found {
				d.machine.Lead()
			}
		})
	})
}

// findParent connects to the first of the partners that answers, and reports whether one did.
func (d *Domain) findParent(r Returning, parents []partner.Member) bool {
	ctx, cancel := context.WithCancel(d.provider.open)
	dials := make([]*earlyDial, len(parents))
	for i, parent := range parents {
		dials[i] = newEarlyDial(ctx, r.Stack, parent.Address)
	}
	hurry := time.AfterFunc(hurryTime, func() {
		for _, dial := range dials {
			dial.start()
		}
	})
	defer func() {
		hurry.Stop()
		cancel()
		for _, dial := range dials {
			dial.discard()
		}
	}()
	for i, parent := range parents {
		d.Post(func(time.Time) { d.machine.PassOver(parent.ID) })
		err := d.rejoinBy(ctx, r, dials[i])
		if err == nil {
			return true
		}
		d.log.Info("passing over a gateway that does not take the call", "address", parent.Address, "cause", err)
	}
	return false
}

func (d *Domain) rejoinBy(ctx context.Context, r Returning, dial *earlyDial) error {
	t, err := dial.take()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, rejoinTime)
	defer cancel()
	call := Call{Selector: []byte(r.Selector), CallingSelector: []byte(r.CallingSelector), UserData: []byte(RejoinUserData), Island: true}
	_, err = d.setUp(ctx, func(context.Context) (Transport, error) { return t, nil }, call)
	if err != nil {
		_ = t.NetConn().Close() // The set-up may have failed before it took the socket.
	}
	return err
}

// An earlyDial opens the initial TC of a call that may never be made.
type earlyDial struct {
	start     func()
	done      chan struct{}
	transport Transport
	err       error
}

func newEarlyDial(ctx context.Context, s Stack, hostport string) *earlyDial {
	e := &earlyDial{done: make(chan struct{})}
	e.start = sync.OnceFunc(func() {
		go func() {
			defer close(e.done)
			if s == nil {
				e.err = errors.New("this provider no longer returns")
				return
			}
			bounded, cancel := context.WithTimeout(ctx, rejoinTime)
			defer cancel()
			e.transport, e.err = Dial(bounded, s, hostport)
		}()
	})
	return e
}

// take waits for the TC, which is then the caller's.
func (e *earlyDial) take() (Transport, error) {
	e.start()
	<-e.done
	t := e.transport
	e.transport = nil
	return t, e.err
}

// discard waits for the dial, whose context has ended, and closes the TC unless it was taken.
func (e *earlyDial) discard() {
	if t, err := e.take(); err == nil && t != nil {
		_ = t.NetConn().Close()
	}
}
