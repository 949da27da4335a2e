package mapnet

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/map/internal/wire"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

const (
	// batchesInFlight bounds the input on its way to domains. The rest waits in the
	// socket, whose size the senders know.
	batchesInFlight = 4
	// maxQueued bounds the output. Past it datagrams are dropped, and repaired.
	maxQueued = 16 << 20
	// keepBuffer is the largest output buffer that is kept for reuse.
	keepBuffer = 1 << 20
	// A failing socket is read again after errorPause, and logged every errorEvery.
	errorPause = 100 * time.Millisecond
	errorEvery = time.Minute
)

type portKey struct {
	ifIndex int
	ipv6    bool
}

// A port is an endpoint with its reader and writer, shared by a node's domains.
type port struct {
	node     *Node
	endpoint Endpoint
	buffer   int
	log      *slog.Logger
	workers  sync.WaitGroup
	done     chan struct{}

	routes      sync.RWMutex
	subscribers map[reliable.GroupID][]*network // the slices are never changed in place
	addresses   map[netip.Addr]int

	out     sync.Mutex
	pending batch
	wake    chan struct{}
}

// port returns the port on an interface for the IP version of group.
func (n *Node) port(ifi *net.Interface, group netip.Addr) (*port, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	key := portKey{ifi.Index, group.Is6()}
	if n.closed {
		return nil, errors.New("the MAP node is closed")
	}
	if p := n.ports[key]; p != nil {
		return p, nil
	}
	e, err := multicast.Open(multicast.Config{Interface: ifi, IPv6: key.ipv6, TTL: n.cfg.TTL})
	if err != nil {
		return nil, fmt.Errorf("no multicast on %s: %w", ifi.Name, err)
	}
	info := e.Info()
	p := &port{
		node: n, endpoint: e, buffer: info.ReceiveBuffer, log: n.cfg.Logger.With("interface", ifi.Name),
		done: make(chan struct{}), wake: make(chan struct{}, 1),
		subscribers: map[reliable.GroupID][]*network{}, addresses: map[netip.Addr]int{},
	}
	if n.cfg.WrapEndpoint != nil {
		p.endpoint = n.cfg.WrapEndpoint(e)
	}
	p.log.Info("multicast is open", "ipv6", key.ipv6, "send_offload", info.SendOffload, "receive_offload", info.ReceiveOffload)
	if info.ReceiveBuffer < info.ReceiveBufferWanted/8 {
		p.log.Info("the receive buffer is small, which limits the rate: raise net.core.rmem_max",
			"wanted", info.ReceiveBufferWanted, "obtained", info.ReceiveBuffer)
	}
	p.workers.Go(p.read)
	p.workers.Go(p.write)
	n.ports[key] = p
	return p, nil
}

func (p *port) close() error {
	close(p.done)
	err := p.endpoint.Close()
	p.workers.Wait()
	return err
}

func (p *port) subscribe(g wire.Group, n *network) {
	p.routes.Lock()
	defer p.routes.Unlock()
	p.subscribers[g.ID] = append(slices.Clip(p.subscribers[g.ID]), n)
	p.addresses[g.Address.Addr()]++
}

func (p *port) unsubscribe(g wire.Group, n *network) {
	p.routes.Lock()
	defer p.routes.Unlock()
	rest := slices.DeleteFunc(slices.Clone(p.subscribers[g.ID]), func(other *network) bool { return other == n })
	if p.subscribers[g.ID] = rest; len(rest) == 0 {
		delete(p.subscribers, g.ID)
	}
	addr := g.Address.Addr()
	if p.addresses[addr]--; p.addresses[addr] == 0 {
		delete(p.addresses, addr)
	}
}

func (p *port) taken(addr netip.Addr) bool {
	p.routes.RLock()
	defer p.routes.RUnlock()
	return p.addresses[addr] > 0
}

type arrival struct {
	from     netip.AddrPort
	datagram reliable.Datagram
}

type delivery struct {
	to       *network
	arrivals []arrival
}

func (p *port) read() {
	slots := make(chan struct{}, batchesInFlight)
	complain := p.complainer("cannot receive datagrams")
	for {
		datagrams, err := p.endpoint.Receive()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			complain(err)
			select {
			case <-p.done:
				return
			case <-time.After(errorPause):
			}
		}
		for _, d := range p.sort(datagrams) {
			slots <- struct{}{}
			posted := d.to.layer.domain.Post(func(now time.Time) {
				for _, a := range d.arrivals {
					d.to.island.Datagram(now, a.from, a.datagram)
				}
				<-slots
			})
			if !posted {
				<-slots
			}
		}
	}
}

// sort divides datagrams among the islands that they are for.
func (p *port) sort(datagrams []multicast.Datagram) (all []delivery) {
	p.routes.RLock()
	defer p.routes.RUnlock()
	for i, raw := range datagrams {
		d, err := reliable.Parse(raw.Data)
		subscribers := p.subscribers[d.Group]
		if err != nil || len(subscribers) == 0 {
			p.node.foreign.Add(1)
			continue
		}
		for _, n := range subscribers {
			j := slices.IndexFunc(all, func(d delivery) bool { return d.to == n })
			if j < 0 {
				j, all = len(all), append(all, delivery{n, make([]arrival, 0, len(datagrams)-i)})
			}
			all[j].arrivals = append(all[j].arrivals, arrival{raw.From, d})
		}
	}
	return all
}

func (p *port) queue(to netip.AddrPort, d reliable.Datagram) {
	p.out.Lock()
	defer p.out.Unlock()
	if len(p.pending.data) < maxQueued {
		p.pending.add(to, d)
	}
}

func (p *port) flush() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// write sends on behalf of the domains, which must never wait for a socket.
func (p *port) write() {
	complain := p.complainer("cannot send datagrams: their data goes by unicast")
	var b batch
	for {
		select {
		case <-p.done:
			return
		case <-p.wake:
		}
		p.out.Lock()
		b, p.pending = p.pending, b
		p.out.Unlock()
		if err := p.endpoint.Send(b.bursts); err != nil && !errors.Is(err, net.ErrClosed) {
			complain(err)
		}
		b.reset()
	}
}

// complainer returns a function that logs an error, but not too often.
func (p *port) complainer(what string) func(error) {
	var last time.Time
	return func(err error) {
		if time.Since(last) >= errorEvery {
			last = time.Now()
			p.log.Warn("socket error", "effect", what, "error", err)
		}
	}
}

// A batch is encoded datagrams, gathered into runs that the kernel can segment.
type batch struct {
	data   []byte
	bursts []multicast.Burst
}

func (b *batch) add(to netip.AddrPort, d reliable.Datagram) {
	b.data = d.Append(b.data)
	n := d.Len()
	if len(b.bursts) > 0 {
		// Only the last datagram of a burst may be shorter than the first.
		if last := &b.bursts[len(b.bursts)-1]; last.To == to && n <= last.Size && len(last.Data)%last.Size == 0 {
			last.Data = b.data[len(b.data)-len(last.Data)-n:]
			return
		}
	}
	b.bursts = append(b.bursts, multicast.Burst{To: to, Data: b.data[len(b.data)-n:], Size: n})
}

func (b *batch) reset() {
	clear(b.bursts)
	if b.data, b.bursts = b.data[:0], b.bursts[:0]; cap(b.data) > keepBuffer {
		*b = batch{}
	}
}
