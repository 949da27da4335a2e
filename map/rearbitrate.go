package mapnet

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mapgw/mapgw/arbitration"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/map/internal/procedure"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/mcs"
)

// Terms describes the TCP connections that make up a MAP connection. In a request,
// a zero field keeps what is in use.
type Terms struct {
	// Connections is how many share the priorities. Each node's Config.Connections
	// bounds it, as do the domain's priorities. A connection in an island has one.
	Connections int
	// Payload is the largest MAPData, from 128 to 16,384 octets. A connection in an
	// island keeps the one that it has.
	Payload int
	// Fresh asks for new TCP connections even if nothing else changes. In a result it
	// says that they were replaced.
	Fresh bool
}

// A pendingRequest is a request that someone waits on. The mapConn's mutex guards it.
type pendingRequest struct {
	settled    bool
	overridden bool // by the higher node's request
	terms      Terms
	set        int
}

// Rearbitrate asks a neighbour for other terms (A.8.2), and returns those that it
// agrees to. The peer is named as in the domain's status. If the terms change, the
// traffic moves to new TCP connections with nothing lost or reordered (A.8.2.2), and
// Rearbitrate returns when the old ones are closed.
//
// A connection without multicast joins an island if both nodes can now have it, and
// then has one TCP connection. If the peer does not listen, that follows soon after
// Rearbitrate has returned.
//
// This node opens the new connections, so the peer must be listening. If they
// cannot be opened, the MAP connection ends. The end of ctx only ends the wait.
func (n *Node) Rearbitrate(ctx context.Context, d *mcs.Domain, peer string, want Terms) (Terms, error) {
	t, err := (*engine.Domain)(d).Transport(ctx, peer)
	if err != nil {
		return Terms{}, err
	}
	c, ok := t.(*transport)
	if !ok || c.node != n {
		return Terms{}, fmt.Errorf("the connection to %s is not a MAP connection of this node", peer)
	}
	got, err := c.mapConn.ask(ctx, want)
	if err != nil {
		return Terms{}, fmt.Errorf("arbitration with %s: %w", peer, err)
	}
	return got, nil
}

func (mc *mapConn) ask(ctx context.Context, want Terms) (Terms, error) {
	mc.reoffer()
	q := &pendingRequest{overridden: true}
	// A.9.5: after a collision, the lower node asks again.
	for q.overridden {
		var refusal error
		err := mc.await(ctx, func() bool {
			// With a priority held back, old TCs would otherwise pile up.
			if !mc.idle() || mc.tcs[0].set < mc.set {
				return false
			}
			refusal = mc.check(want)
			if refusal == nil {
				*q = pendingRequest{}
				mc.asked = q
				mc.request(mc.menu.Again(procedure.Change(want)))
			}
			return true
		})
		err = errors.Join(err, refusal)
		if err == nil {
			err = mc.await(ctx, func() bool { return q.settled })
		}
		if err != nil {
			return Terms{}, err
		}
	}
	return q.terms, mc.await(ctx, func() bool {
		return !mc.joining && !slices.ContainsFunc(mc.tcs, func(t *tc) bool { return t.set < q.set })
	})
}

// check says why t cannot be asked for. The mutex is held.
func (mc *mapConn) check(t Terms) error {
	inUse := mc.menu.Unicast()
	newCount := t.Connections != 0 && t.Connections != inUse.Connections
	newSize := t.Payload != 0 && t.Payload != inUse.MaxPayload
	switch {
	case t.Connections < 0 || t.Connections > maxPriorities:
		return fmt.Errorf("%d connections is not between 1 and %d", t.Connections, maxPriorities)
	case t.Payload != 0 && (t.Payload < arbitration.MinPayload || t.Payload > wire.MaxPDU):
		return fmt.Errorf("payload size %d is not between %d and %d", t.Payload, arbitration.MinPayload, wire.MaxPDU)
	case mc.menu.InIsland() && (newCount || newSize):
		return fmt.Errorf("a connection in an island keeps its one TCP connection and its payload size, %d", inUse.MaxPayload)
	case mc.menu.PeerPort == 0 && (newCount || newSize || t.Fresh):
		return fmt.Errorf("%w, so only it can open new connections", errNoListener)
	}
	return nil
}
