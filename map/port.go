package mapnet

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/netcfg"
	"github.com/mapgw/mapgw/reliable"
)

var errNodeClosed = errors.New("the MAP node is closed")

type portKey struct {
	ifName string
	ipv6   bool
}

// A port is a node's use of one interface in one IP version, shared by its domains.
// It outlives its endpoint, which is opened anew when the interface changes.
type port struct {
	portKey
	node    *Node
	log     *slog.Logger
	buffer  atomic.Int64
	workers sync.WaitGroup
	done    chan struct{}

	mu          sync.Mutex
	endpoint    endpoint // nil while err says why
	err         error
	openedOn    string // the state of the interface then
	own         uint16 // the UDP port, which peers have been told
	memberships map[membership]int

	routes      sync.RWMutex
	subscribers map[reliable.GroupID][]*network // the slices are never changed in place

	out     sync.Mutex
	pending batch
	wake    chan struct{}
}

// A membership has a source only if the group is source-specific.
type membership struct {
	group  netip.AddrPort
	source netip.Addr
}

func membershipOf(g wire.Group, source netip.Addr) membership {
	if multicast.SourceSpecific(g.Address.Addr()) {
		return membership{g.Address, source}
	}
	return membership{group: g.Address}
}

// port returns the port on an interface. Its endpoint may have failed to open.
func (n *Node) port(ifName string, ipv6 bool) *port {
	n.mu.Lock()
	defer n.mu.Unlock()
	key := portKey{ifName, ipv6}
	if p := n.ports[key]; p != nil {
		return p
	}
	p := &port{
		portKey: key, node: n, log: n.cfg.Logger.With("interface", ifName, "ipv6", ipv6),
		done: make(chan struct{}), wake: make(chan struct{}, 1),
		memberships: map[membership]int{}, subscribers: map[reliable.GroupID][]*network{},
	}
	if n.closed {
		p.err = errNodeClosed
		return p
	}
	n.ports[key] = p
	p.workers.Go(p.write)
	return p
}

// ready opens the endpoint if there is none.
func (p *port) ready() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.open()
}

func (p *port) open() error {
	if p.endpoint != nil || errors.Is(p.err, errNodeClosed) {
		return p.err
	}
	e, err := p.listen()
	if err != nil {
		if p.err == nil {
			p.log.Warn("no multicast: data goes by unicast", "error", err)
		}
		p.err = fmt.Errorf("no multicast on %s: %w", p.ifName, err)
		return p.err
	}
	info := e.Info()
	p.log.Info("multicast is open", "port", info.Port, "send_offload", info.SendOffload, "receive_offload", info.ReceiveOffload)
	if info.ReceiveBuffer < info.ReceiveBufferWanted/8 {
		p.log.Info("the receive buffer is small, which limits the rate: raise net.core.rmem_max",
			"wanted", info.ReceiveBufferWanted, "obtained", info.ReceiveBuffer)
	}
	p.buffer.Store(int64(info.ReceiveBuffer))
	p.endpoint, p.err, p.own = e, nil, info.Port
	for m := range p.memberships {
		if err := p.add(m); err != nil {
			p.log.Warn("cannot join a group again: its data comes by unicast", "group", m.group, "error", err)
			p.openedOn = "" // The next refresh tries again.
		}
	}
	p.workers.Go(func() { p.read(e) })
	return nil
}

func (p *port) listen() (endpoint, error) {
	ifi, err := netcfg.ByName(p.ifName)
	if err != nil {
		return nil, err
	}
	p.openedOn = p.state()
	wanted := cmp.Or(p.node.cfg.ReportPort, p.own)
	cfg := multicast.Config{Interface: ifi, IPv6: p.ipv6, TTL: p.node.cfg.TTL, SourcePort: wanted}
	e, err := multicast.Open(cfg)
	if err != nil && wanted != 0 {
		// Another endpoint may have the port. Any other still sends and receives multicast.
		cfg.SourcePort = 0
		first := err
		if e, err = multicast.Open(cfg); err == nil {
			p.log.Warn("the report port is taken", "wanted", wanted, "using", e.Info().Port, "error", first)
		}
	}
	if err != nil {
		return nil, err
	}
	return p.protect(p.node.filter(e)), nil
}

// state sums up all that an endpoint takes from its interface when it opens.
func (p *port) state() string {
	ifi, err := netcfg.ByName(p.ifName)
	if err != nil {
		return err.Error()
	}
	addrs, _ := ifi.Addrs() // none, if it has just gone
	return fmt.Sprint(ifi.Index, ifi.MTU, ifi.Flags, addrs)
}

func (p *port) refresh() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.endpoint != nil && p.state() != p.openedOn {
		_ = p.endpoint.Close() // It may have lost its interface.
		p.endpoint = nil
	}
	_ = p.open() // It has logged the error, and Interfaces shows it.
}

func (p *port) close() (err error) {
	close(p.done)
	p.mu.Lock()
	if p.endpoint != nil {
		err = p.endpoint.Close()
	}
	p.endpoint, p.err = nil, errNodeClosed
	p.mu.Unlock()
	p.workers.Wait()
	return err
}

// info returns zeros if the endpoint does not open.
func (p *port) info() multicast.Info {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open() != nil {
		return multicast.Info{}
	}
	return p.endpoint.Info()
}

func (p *port) current() endpoint {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.endpoint
}

func (p *port) join(m membership) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err := p.open()
	if err == nil && p.memberships[m] == 0 {
		err = p.add(m)
	}
	if err == nil {
		p.memberships[m]++
	}
	return err
}

func (p *port) add(m membership) error {
	if m.source.IsValid() {
		return p.endpoint.JoinSource(m.group, m.source)
	}
	return p.endpoint.Join(m.group)
}

func (p *port) leave(m membership) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.memberships[m]--; p.memberships[m] > 0 {
		return
	}
	delete(p.memberships, m)
	// Leaving fails only if the interface has gone, and the membership with it.
	switch {
	case p.endpoint == nil:
	case m.source.IsValid():
		_ = p.endpoint.LeaveSource(m.group, m.source)
	default:
		_ = p.endpoint.Leave(m.group)
	}
}
