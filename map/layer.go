package mapnet

import (
	crand "crypto/rand"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/credit"
	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/internal/mcspdu"
	"github.com/mapgw/mapgw/map/internal/island"
)

// An islandKey is what the connections of one island have in common (A.9.8). MCS
// relays between islands as it does between any two connections.
type islandKey struct {
	node    *Node
	ifIndex int
	payload int
	version mcspdu.Version
}

// A layer is MAP within one domain: its islands, run by the domain's goroutine.
type layer struct {
	domain   *engine.Domain
	rand     *rand.Rand
	islands  []*network
	carriers map[*carrier]bool
	counters island.Counters
	workers  sync.WaitGroup
}

// layerOf returns d's layer. It runs on d's goroutine.
func layerOf(d *engine.Domain) *layer {
	l, _ := d.Layer(func() engine.Layer {
		var seed [32]byte
		_, _ = crand.Read(seed[:]) // never fails
		return &layer{domain: d, rand: rand.New(rand.NewChaCha8(seed)), carriers: map[*carrier]bool{}}
	}).(*layer)
	return l
}

// provider is the domain's machine, with control PDUs charged as the engine does it.
type provider struct {
	*domain.Machine
	domain *engine.Domain
}

func (p provider) Control(from *domain.Link, pdu mcspdu.PDU, hold *credit.Hold) {
	p.domain.Control(from, pdu, hold)
}

func (p provider) Cause() *credit.Hold { return p.domain.Cause() }

// island returns the island for a new connection.
func (l *layer) island(key islandKey, ifi *net.Interface, s engine.Setup) *island.Island {
	// One whose connections have all ended may still have the old parameters.
	for _, n := range l.islands {
		if n.key == key && n.priorities == s.Parameters.NumPriorities && n.maxPDU == s.Parameters.MaxMCSPDUSize {
			return n.island
		}
	}
	n := newNetwork(l, key, ifi)
	n.priorities, n.maxPDU = s.Parameters.NumPriorities, s.Parameters.MaxMCSPDUSize
	n.island = island.New(island.Config{
		Payload: key.payload, Version: key.version, Priorities: n.priorities, MaxMCSPDU: n.maxPDU,
		MCS: provider{l.domain.Machine(), l.domain}, Network: n,
		Rand: l.rand, Log: l.domain.Log(), Counters: &l.counters,
	})
	l.islands = append(l.islands, n)
	return n.island
}

// Poll implements engine.Layer.
func (l *layer) Poll(now time.Time) (due time.Time) {
	// Through MCS, one island can give another work.
	for again := true; again; {
		again, due = false, time.Time{}
		for _, n := range l.islands {
			due = island.Earliest(due, n.island.Poll(now))
		}
		for _, n := range l.islands {
			again = again || n.island.Busy()
		}
	}
	for _, n := range l.islands {
		n.flush()
	}
	l.islands = slices.DeleteFunc(l.islands, func(n *network) bool { return n.island.Empty() })
	return due
}

// Stop implements engine.Layer.
func (l *layer) Stop() {
	cause := errors.New("the close was cut short")
	for c := range l.carriers {
		c.link.Lost(cause)
		c.Abort()
	}
	l.Poll(time.Now())
	l.workers.Wait()
	for c := range l.carriers {
		c.ended(cause)
	}
}
