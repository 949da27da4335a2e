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
	"time"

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
	workers sync.WaitGroup
	done    chan struct{}

	sockets atomic.Pointer[sockets] // never nil; stored only with the kernel mutex held
	wishes  wishes
	wished  chan struct{}

	// kernel is held while the kernel is asked, so no domain's goroutine may take it.
	kernel   sync.Mutex
	openedOn string              // the state of the interface when the endpoint was opened
	own      uint16              // the UDP port, which peers have been told
	joined   map[membership]bool // at the endpoint; false if the kernel has refused

	routes      sync.RWMutex
	subscribers map[reliable.GroupID][]*islandNetwork // the slices are never changed in place

	// troubles counts the repairs and warnings that were sent or received.
	troubles atomic.Uint64

	out     sync.Mutex
	pending batch
	wake    chan struct{}
}

// sockets is the outcome of the last try to open an endpoint. It is zero before the first.
type sockets struct {
	endpoint endpoint
	source   netip.Addr // of its multicast
	err      error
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
		wishes: wishes{counts: map[membership]int{}, changed: map[membership]bool{}}, wished: make(chan struct{}, 1),
		subscribers: map[reliable.GroupID][]*islandNetwork{},
	}
	if n.closed {
		ni.sockets.Store(&sockets{err: errNodeClosed})
		return ni
	}
	ni.sockets.Store(new(sockets))
	n.interfaces[key] = ni
	ni.workers.Go(ni.write)
	ni.workers.Go(ni.serveWishes)
	return ni
}

// open opens the endpoint if there is none. The kernel mutex is held.
func (ni *nodeInterface) open() (endpoint, error) {
	last := ni.sockets.Load()
	if last.endpoint != nil || errors.Is(last.err, errNodeClosed) {
		return last.endpoint, last.err
	}
	e, err := ni.listen()
	if err != nil {
		if last.err == nil {
			ni.log.Warn("no multicast: data goes by unicast", "error", err)
		}
		err = fmt.Errorf("no multicast on %s: %w", ni.ifName, err)
		ni.sockets.Store(&sockets{err: err})
		return nil, err
	}
	info := e.Info()
	ni.log.Info("multicast is open", "port", info.Port, "send_offload", info.SendOffload, "receive_offload", info.ReceiveOffload)
	if info.ReceiveBuffer < info.ReceiveBufferWanted/8 {
		ni.log.Info("the receive buffer is small, which limits the rate: raise net.core.rmem_max",
			"wanted", info.ReceiveBufferWanted, "obtained", info.ReceiveBuffer)
	}
	ni.node.buffer.Store(int64(info.ReceiveBuffer))
	ni.own = info.Port
	ni.joined = map[membership]bool{}
	ni.sockets.Store(&sockets{endpoint: e, source: info.Source})
	ni.wishes.renew()
	signal(ni.wished)
	ni.workers.Go(ni.announce)
	ni.workers.Go(func() { ni.read(e) })
	return e, nil
}

// announce tells the islands of a new endpoint, for which a flow may be waiting.
func (ni *nodeInterface) announce() {
	for _, nw := range ni.node.allNetworks() {
		if nw.key.ifName == ni.ifName {
			nw.layer.domain.Post(func(time.Time) { nw.island.Refresh() })
		}
	}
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
	ni.kernel.Lock()
	defer ni.kernel.Unlock()
	_, state, err := ni.look()
	answered := err == nil || errors.Is(err, syscall.ENODEV)
	if answered && state != ni.openedOn {
		ni.discard()
	}
	_, _ = ni.open() // It has logged the error, and Interfaces shows it.
}

// discard closes the endpoint, if there is one. The kernel mutex is held.
func (ni *nodeInterface) discard() {
	if e := ni.sockets.Load().endpoint; e != nil {
		ni.sockets.Store(new(sockets))
		_ = e.Close() // It may have lost its interface.
	}
}

func (ni *nodeInterface) close() (err error) {
	close(ni.done)
	ni.kernel.Lock()
	if e := ni.sockets.Swap(&sockets{err: errNodeClosed}).endpoint; e != nil {
		err = e.Close()
	}
	ni.kernel.Unlock()
	ni.workers.Wait()
	return err
}

// info opens the endpoint if there is none. It waits for the kernel.
func (ni *nodeInterface) info() (multicast.Info, error) {
	ni.kernel.Lock()
	defer ni.kernel.Unlock()
	e, err := ni.open()
	if err != nil {
		return multicast.Info{}, err
	}
	return e.Info(), nil
}
