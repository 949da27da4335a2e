package mapnet

import (
	crand "crypto/rand"
	"errors"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/memory/deadline"
	"github.com/mapgw/mapgw/map/internal/island"
	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/reliable"
)

// An islandKey is what the connections of one island have in common (A.9.8). MCS
// relays between islands as it does between any two connections.
type islandKey struct {
	node    *Node
	ifName  string
	payload int
	version mcspdu.Version
	// An island whose connections have all just ended may have the old ones of these.
	priorities, maxPDU int
}

// A layer is MAP within one domain: its islands, run by the domain's goroutine.
type layer struct {
	domain      *engine.Domain
	rand        *rand.Rand
	islands     []*islandNetwork
	islandConns map[*islandConn]bool
	counters    island.Counters
	probes      probePart
	workers     sync.WaitGroup
}

// layerOf returns d's layer. It runs on d's goroutine.
func layerOf(d *engine.Domain) *layer {
	l, _ := d.Layer(func() engine.Layer {
		var seed [32]byte
		_, _ = crand.Read(seed[:]) // never fails
		return &layer{domain: d, rand: rand.New(rand.NewChaCha8(seed)), islandConns: map[*islandConn]bool{}}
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

func (p provider) ControlHold() *credit.Hold { return p.domain.ControlHold() }

// Supervising implements island.MCS.
func (p provider) Supervising(now time.Time, outside *island.Island) bool {
	timing := func(n *islandNetwork) bool { return n.island != outside && n.island.Timing() }
	return p.AwaitsPartner() || p.domain.Supervising(now) || slices.ContainsFunc(layerOf(p.domain).islands, timing)
}

// attach puts a connection into the island that its arbitration has chosen, and binds
// it to MCS. If that fails, cfg.Conn may yet be closed.
func (l *layer) attach(now time.Time, o offer, payload int, s engine.Setup, mcsLink *domain.Link, cfg island.LinkConfig) (*island.Link, error) {
	if mcsLink.Ended() {
		return nil, domain.ErrEnded
	}
	p := s.Parameters
	is := l.island(islandKey{o.node, o.ifi.Name, payload, mcspdu.Version(p.ProtocolVersion), p.NumPriorities, p.MaxMCSPDUSize}, o.ifi)
	link := is.Add(now, mcsLink, cfg)
	if err := l.domain.Machine().Bind(mcsLink, link, is); err != nil {
		link.Close(err)
		return nil, err
	}
	return link, nil
}

// widest returns the island with the most nodes among those that a connection with
// an offer could join, or nil.
func (l *layer) widest(o offer, v mcspdu.Version) (best *islandNetwork) {
	for _, n := range l.islands {
		k := n.key
		fits := k.node == o.node && k.ifName == o.ifi.Name && k.version == v && k.payload <= o.Payload
		if !fits {
			continue
		}
		if best == nil || n.island.Size() > best.island.Size() {
			best = n
		}
	}
	return best
}

func (l *layer) island(key islandKey, ifi *net.Interface) *island.Island {
	for _, n := range l.islands {
		if n.key == key {
			n.adopt(ifi)
			return n.island
		}
	}
	cfg := &key.node.cfg
	n := &islandNetwork{layer: l, key: key, ifi: ifi, groups: map[reliable.GroupID]groupUse{}, shared: map[bool]netip.Addr{}}
	n.island = island.New(island.Config{
		Payload: key.payload, Version: key.version, Priorities: key.priorities, MaxMCSPDU: key.maxPDU,
		Proxy: island.Proxy(cfg.Proxy), MinReceivers: cfg.MinReceivers, MaxFlows: cfg.MaxFlows, MaxGroups: cfg.MaxGroups,
		RepairShare: cfg.RepairShare, Sealed: cfg.Keys != nil,
		MCS: provider{l.domain.Machine(), l.domain}, Network: n,
		Rand: l.rand, Log: l.domain.Log(), Counters: &l.counters,
		Bulletin: func(from *island.Link, b wire.Bulletin) {
			l.flood(from, b)
			l.probes.deliver(l, key.node, b)
		},
	})
	l.islands = append(l.islands, n)
	key.node.mu.Lock()
	defer key.node.mu.Unlock()
	key.node.networks[n] = true
	return n.island
}

// adopt gives the interface to an island that began with its name alone.
func (n *islandNetwork) adopt(ifi *net.Interface) {
	if n.ifi.Index == 0 && ifi.Index != 0 && n.ifi.Name == ifi.Name {
		n.refresh(ifi)
	}
}

// discard forgets an island if it is empty.
func (n *islandNetwork) discard() bool {
	if !n.island.Empty() {
		return false
	}
	n.key.node.mu.Lock()
	defer n.key.node.mu.Unlock()
	delete(n.key.node.networks, n)
	return true
}

// broadcast sends a bulletin to every node that connections in islands lead to.
func (l *layer) broadcast(body []byte) { l.flood(nil, body) }

func (l *layer) flood(except *island.Link, b wire.Bulletin) {
	for _, n := range l.islands {
		n.island.Broadcast(except, b)
	}
}

// interfaces names those on which the domain multicasts to a neighbour, or has offered to.
func (l *layer) interfaces() []string {
	names := map[string]bool{}
	for _, n := range l.islands {
		if n.island.MulticastNeighbours() > 0 {
			names[n.ifi.Name] = true
		}
	}
	for ic := range l.islandConns {
		if name := ic.mapConn.offeredInterface(); name != "" {
			names[name] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// Poll implements engine.Layer.
func (l *layer) Poll(now time.Time) (due time.Time) {
	// Through MCS, one island can give another work.
	again := true
	for again {
		again = false
		due = time.Time{}
		for _, n := range l.islands {
			due = deadline.Earliest(due, n.island.Poll(now))
		}
		for _, n := range l.islands {
			again = again || n.island.Busy()
		}
	}
	for _, n := range l.islands {
		n.flush()
	}
	l.islands = slices.DeleteFunc(l.islands, (*islandNetwork).discard)
	return due
}

// Stop implements engine.Layer.
func (l *layer) Stop() {
	cause := errors.New("the close was cut short")
	for ic := range l.islandConns {
		ic.link.Cut(cause)
		ic.Abort()
	}
	l.Poll(time.Now())
	l.probes.stop()
	l.workers.Wait()
	for ic := range l.islandConns {
		ic.ended(cause)
	}
}
