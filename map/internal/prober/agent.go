package prober

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/mapgw/mapgw/multicast"
)

// An agent takes part in at most maxAtOnce probes at a time. After maxInARow in quick
// succession, it takes part in only one for each probeInterval.
const (
	maxAtOnce     = 3
	maxInARow     = 8
	probeInterval = 2 * time.Second
)

// A Node is what an agent has to know of its node to take part in a probe.
type Node struct {
	Name string
	// Interfaces names those to test.
	Interfaces []string
	// TTL is the hop limit of the node's multicast; 0 means 1.
	TTL int
	// Neighbours counts the nodes that this one floods to directly. The counts
	// tell the asker whether everyone has answered.
	Neighbours int
	// Wrap, if set, is put around each station's endpoint, for the probe with that id.
	Wrap func(e *multicast.Endpoint, id uint64) Socket
	// Sealed says that Wrap seals datagrams, with the probe's id in place of a group's.
	Sealed bool
}

// A Socket carries a station's datagrams.
type Socket interface {
	Send(bursts []multicast.Burst) error
	Receive() ([]multicast.Datagram, error)
}

// An Agent is one node's part in all probes. It is safe for concurrent use.
type Agent struct {
	flood   func(message []byte)
	id      nodeID
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	enter   func(func()) // runs a station; tests put it in a network namespace

	mu           sync.Mutex
	parts        map[probeID]*part
	inquiries    map[probeID]*inquiry
	limitedUntil time.Time // each probe moves it on by probeInterval
}

// A part is this node's share in one probe.
type part struct {
	stations    int           // still running
	roster      []rosterLine  // set once, before rosterReady closes
	rosterReady chan struct{} // closed when the roster has come
}

// NewAgent returns an idle agent. flood must pass a message, of at most 8 KiB,
// to the Deliver of every agent, this one included. It may block for a moment.
func NewAgent(flood func(message []byte)) *Agent {
	ctx, cancel := context.WithCancel(context.Background())
	return &Agent{
		flood: flood, id: nodeID(rand.Uint64()), ctx: ctx, cancel: cancel, enter: func(f func()) { f() },
		parts: map[probeID]*part{}, inquiries: map[probeID]*inquiry{},
	}
}

// Close ends the agent's part in all probes, and waits until its sockets are closed.
func (a *Agent) Close() {
	a.mu.Lock()
	a.cancel()
	a.mu.Unlock()
	a.workers.Wait()
}

// Deliver acts on a flooded message, and ignores one that it does not
// understand. It never blocks. It calls node if a probe begins.
func (a *Agent) Deliver(message []byte, node func() Node) {
	h, body, ok := cut[header](message)
	a.mu.Lock()
	defer a.mu.Unlock()
	if !ok || a.ctx.Err() != nil {
		return
	}
	p := a.parts[h.Probe]
	q := a.inquiries[h.Probe]
	switch {
	case h.Kind == kindCall && p == nil:
		if c, _, ok := cut[call](body); ok && c.valid() && a.hasRoom() {
			a.takePart(h.Probe, c, node())
		}
	case h.Kind == kindRoster && p != nil && p.roster == nil:
		p.roster, _ = list[rosterLine](body)
		if p.roster != nil {
			close(p.rosterReady)
		}
	case h.Kind == kindHello && q != nil:
		q.addHello(body)
	case h.Kind == kindReport && q != nil:
		q.addReport(body)
	}
}

// valid keeps a peer from aiming the test datagrams at a host or at a control protocol's group.
func (c call) valid() bool {
	usable := func(a netip.Addr) bool { return multicast.CheckPool(netip.PrefixFrom(a, a.BitLen())) == nil }
	return c.Port != 0 && usable(address(c.Group)) && usable(address(c.Loopback))
}

func (a *Agent) hasRoom() bool {
	return len(a.parts) < maxAtOnce && time.Until(a.limitedUntil) <= (maxInARow-1)*probeInterval
}

func (a *Agent) takePart(id probeID, c call, n Node) {
	if now := time.Now(); a.limitedUntil.Before(now) {
		a.limitedUntil = now
	}
	a.limitedUntil = a.limitedUntil.Add(probeInterval)
	interfaces := n.Interfaces[:min(len(n.Interfaces), maxInterfaces)]
	if len(interfaces) == 0 {
		interfaces = []string{""} // one station, which reports errNoInterface
	}
	p := &part{stations: len(interfaces), rosterReady: make(chan struct{})}
	a.parts[id] = p
	for i, name := range interfaces {
		s := &station{flood: a.flood, probe: id, node: n, hello: hello{
			Station: stationID{a.id, uint8(i)}, Stations: uint8(len(interfaces)),
			Neighbours: uint16(n.Neighbours), TTL: uint8(max(n.TTL, 1)),
		}}
		copy(s.hello.Name[:], n.Name)
		a.workers.Go(func() {
			a.enter(func() { s.run(a.ctx, name, c, p) })
			a.mu.Lock()
			defer a.mu.Unlock()
			p.stations--
			if p.stations == 0 {
				delete(a.parts, id)
			}
		})
	}
}
