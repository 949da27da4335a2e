package mapnet

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/netcfg"
	"github.com/mapgw/mapgw/reliable"
)

var errNodeClosed = errors.New("the MAP node is closed")

type interfaceKey struct {
	ifName string
	ipv6   bool
}

// A nodeInterface is a node's use of one interface in one IP version, shared by its domains.
// It outlives its endpoint, which is opened anew when the interface changes.
type nodeInterface struct {
	interfaceKey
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
	subscribers map[reliable.GroupID][]*islandNetwork // the slices are never changed in place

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

// nodeInterface returns the node's use of an interface. Its endpoint may have failed to open.
func (n *Node) nodeInterface(ifName string, ipv6 bool) *nodeInterface {
	n.mu.Lock()
	defer n.mu.Unlock()
	key := interfaceKey{ifName, ipv6}
	if ni := n.interfaces[key]; ni != nil {
		return ni
	}
	ni := &nodeInterface{
		interfaceKey: key, node: n, log: n.cfg.Logger.With("interface", ifName, "ipv6", ipv6),
		done: make(chan struct{}), wake: make(chan struct{}, 1),
		memberships: map[membership]int{}, subscribers: map[reliable.GroupID][]*islandNetwork{},
	}
	if n.closed {
		ni.err = errNodeClosed
		return ni
	}
	n.interfaces[key] = ni
	ni.workers.Go(ni.write)
	return ni
}

// ready opens the endpoint if there is none.
func (ni *nodeInterface) ready() error {
	ni.mu.Lock()
	defer ni.mu.Unlock()
	return ni.open()
}

func (ni *nodeInterface) open() error {
	if ni.endpoint != nil || errors.Is(ni.err, errNodeClosed) {
		return ni.err
	}
	e, err := ni.listen()
	if err != nil {
		if ni.err == nil {
			ni.log.Warn("no multicast: data goes by unicast", "error", err)
		}
		ni.err = fmt.Errorf("no multicast on %s: %w", ni.ifName, err)
		return ni.err
	}
	info := e.Info()
	ni.log.Info("multicast is open", "port", info.Port, "send_offload", info.SendOffload, "receive_offload", info.ReceiveOffload)
	if info.ReceiveBuffer < info.ReceiveBufferWanted/8 {
		ni.log.Info("the receive buffer is small, which limits the rate: raise net.core.rmem_max",
			"wanted", info.ReceiveBufferWanted, "obtained", info.ReceiveBuffer)
	}
	ni.buffer.Store(int64(info.ReceiveBuffer))
	ni.endpoint = e
	ni.err = nil
	ni.own = info.Port
	for m := range ni.memberships {
		if err := ni.add(m); err != nil {
			ni.log.Warn("cannot join a group again: its data comes by unicast", "group", m.group, "error", err)
			ni.openedOn = "incomplete" // The next refresh tries again.
		}
	}
	ni.workers.Go(func() { ni.read(e) })
	return nil
}

func (ni *nodeInterface) listen() (endpoint, error) {
	ifi, state, err := ni.look()
	if err != nil {
		return nil, err
	}
	ni.openedOn = state
	wanted := cmp.Or(ni.node.cfg.ReportPort, ni.own)
	cfg := multicast.Config{Interface: ifi, IPv6: ni.ipv6, TTL: ni.node.cfg.TTL, SourcePort: wanted}
	e, err := multicast.Open(cfg)
	if err != nil && wanted != 0 {
		// Another endpoint may have the port. Any other still sends and receives multicast.
		cfg.SourcePort = 0
		first := err
		e, err = multicast.Open(cfg)
		if err == nil {
			ni.log.Warn("the report port is taken", "wanted", wanted, "using", e.Info().Port, "error", first)
		}
	}
	if err != nil {
		return nil, err
	}
	return ni.protect(ni.node.filter(e)), nil
}

// look finds the interface, and sums up all that an endpoint takes from it when it opens.
// An address counts from when it is usable, since the kernel takes no other for a source.
func (ni *nodeInterface) look() (ifi *net.Interface, state string, err error) {
	ifi, err = netcfg.ByName(ni.ifName)
	if err != nil {
		return nil, "", err
	}
	addrs, err := netcfg.Addresses(ifi)
	addrs = slices.DeleteFunc(addrs, func(a netip.Addr) bool { return a.Is6() != ni.ipv6 })
	return ifi, fmt.Sprint(ifi.Index, ifi.MTU, ifi.Flags, addrs), err
}

func (ni *nodeInterface) refresh() {
	// The kernel may be slow to answer, and the domains must not wait for the lock meanwhile.
	_, state, err := ni.look()
	answered := err == nil || errors.Is(err, syscall.ENODEV)
	ni.mu.Lock()
	defer ni.mu.Unlock()
	if ni.endpoint != nil && answered && state != ni.openedOn {
		_ = ni.endpoint.Close() // It may have lost its interface.
		ni.endpoint = nil
	}
	_ = ni.open() // It has logged the error, and Interfaces shows it.
}

func (ni *nodeInterface) close() (err error) {
	close(ni.done)
	ni.mu.Lock()
	if ni.endpoint != nil {
		err = ni.endpoint.Close()
	}
	ni.endpoint = nil
	ni.err = errNodeClosed
	ni.mu.Unlock()
	ni.workers.Wait()
	return err
}

// info returns zeros if the endpoint does not open.
func (ni *nodeInterface) info() multicast.Info {
	ni.mu.Lock()
	defer ni.mu.Unlock()
	if ni.open() != nil {
		return multicast.Info{}
	}
	return ni.endpoint.Info()
}

func (ni *nodeInterface) current() endpoint {
	ni.mu.Lock()
	defer ni.mu.Unlock()
	return ni.endpoint
}

func (ni *nodeInterface) join(m membership) error {
	ni.mu.Lock()
	defer ni.mu.Unlock()
	err := ni.open()
	if err == nil && ni.memberships[m] == 0 {
		err = ni.add(m)
	}
	if err == nil {
		ni.memberships[m]++
	}
	return err
}

func (ni *nodeInterface) add(m membership) error {
	if m.source.IsValid() {
		return ni.endpoint.JoinSource(m.group, m.source)
	}
	return ni.endpoint.Join(m.group)
}

func (ni *nodeInterface) leave(m membership) {
	ni.mu.Lock()
	defer ni.mu.Unlock()
	ni.memberships[m]--
	if ni.memberships[m] > 0 {
		return
	}
	delete(ni.memberships, m)
	// Leaving fails only if the interface has gone, and the membership with it.
	switch {
	case ni.endpoint == nil:
	case m.source.IsValid():
		_ = ni.endpoint.LeaveSource(m.group, m.source)
	default:
		_ = ni.endpoint.Leave(m.group)
	}
}
