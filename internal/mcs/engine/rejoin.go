package engine

import (
	"context"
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
	// If a partner has not answered after hurryTime, all the others are dialled too, and the first
	// to answer is taken. So silent hosts cost nothing unless all are silent.
	hurryTime = 100 * time.Millisecond
	// clientSilence is how long a client that returns lets its gateway be silent. The other gateways
	// notice a vanished host after about as long, and then wait only partner.ClientGrace for it.
	clientSilence = 5 * time.Second
)

// Returning makes a provider look for another parent when it loses its own.
type Returning struct {
	// Address is where orphans can call this provider, and Gateway its id in a cluster. Both may be zero.
	Address string
	Gateway uint64
	// Hidden says that some orphans cannot reach the address.
	Hidden bool
	// Stack is nil if the provider is not to return.
	Stack           Stack
	Selector        string
	CallingSelector string
}

// SetReturning says what the domain does when it loses a higher provider that is its partner.
func (d *Domain) SetReturning(ctx context.Context, r Returning) error {
	return d.Do(ctx, func(time.Time) {
		d.returning = r
		d.machine.SetPartner(partner.Member{Returns: r.Stack != nil, Address: r.Address, Hidden: r.Hidden, Gateway: r.Gateway})
	})
}

// Silence returns how long a neighbour in an island may send nothing. It runs on the domain's goroutine.
func (d *Domain) Silence() time.Duration {
	if r := d.returning; r.Stack != nil && r.Address == "" {
		return min(clientSilence, d.StallTimeout())
	}
	return d.StallTimeout()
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

// A dialled is the outcome of opening the initial TC to a partner.
type dialled struct {
	parent    partner.Member
	transport Transport
	err       error
}

// findParent connects to one of the partners, an early one if that answers soon. It reports whether it has.
func (d *Domain) findParent(r Returning, parents []partner.Member) bool {
	if r.Stack == nil {
		return false
	}
	ctx, cancel := context.WithCancel(d.provider.open)
	outcomes := make(chan dialled)
	pending := 0
	defer func() {
		cancel()
		for range pending {
			if unused := <-outcomes; unused.err == nil {
				_ = unused.transport.NetConn().Close()
			}
		}
	}()
	hurry := time.After(hurryTime)
	hurried := false
	for pending > 0 || len(parents) > 0 {
		if len(parents) > 0 && (pending == 0 || hurried) {
			go dialPartner(ctx, r.Stack, parents[0], outcomes)
			parents = parents[1:]
			pending++
			continue
		}
		select {
		case <-hurry:
			hurried = true
		case outcome := <-outcomes:
			pending--
			if d.rejoinBy(ctx, r, outcome) {
				return true
			}
		}
	}
	return false
}

func dialPartner(ctx context.Context, s Stack, parent partner.Member, outcomes chan<- dialled) {
	ctx, cancel := context.WithTimeout(ctx, rejoinTime)
	defer cancel()
	t, err := Dial(ctx, s, parent.Address)
	outcomes <- dialled{parent, t, err}
}

// rejoinBy sets up the call on a TC, if there is one, and reports whether that has worked.
func (d *Domain) rejoinBy(ctx context.Context, r Returning, outcome dialled) bool {
	d.Post(func(time.Time) { d.machine.PassOver(outcome.parent.ID) })
	err := outcome.err
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, rejoinTime)
		defer cancel()
		call := Call{Selector: []byte(r.Selector), CallingSelector: []byte(r.CallingSelector), UserData: []byte(RejoinUserData), Island: true}
		_, err = d.setUp(ctx, func(context.Context) (Transport, error) { return outcome.transport, nil }, call)
		if err == nil {
			return true
		}
		_ = outcome.transport.NetConn().Close() // The set-up may have failed before it took the socket.
	}
	d.log.Info("passing over a gateway that does not take the call", "address", outcome.parent.Address, "cause", err)
	return false
}
