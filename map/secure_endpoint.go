package mapnet

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/transport/secure"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/reliable"
)

// sealedChunk is how much is sealed before it is sent, while it is still in the cache.
const sealedChunk = 256 << 10

// A sealedEndpoint seals all that it sends, and passes on only what opens. Each
// datagram begins with a header that has a group use's id where package reliable's does.
type sealedEndpoint struct {
	endpoint
	node   *Node
	source netip.AddrPort // of its multicast, if that is known
	in     *opener

	mu     sync.Mutex
	sealer *secure.Sealer
	out    batch
}

type opener struct {
	sync.Mutex
	*secure.Opener
}

// protect returns e with its datagrams sealed, if the node has keys. It takes in only
// the groups that known reports.
func (n *Node) protect(e endpoint, known func(reliable.GroupID) bool) endpoint {
	if n.cfg.Keys == nil {
		return e
	}
	info := e.Info()
	isKnown := func(id uint64) bool { return known(reliable.GroupID(id)) }
	return &sealedEndpoint{
		endpoint: e, node: n, source: netip.AddrPortFrom(info.Source, info.Port),
		sealer: secure.NewSealer(n.cfg.Keys.secure(), isKnown), in: &opener{Opener: secure.NewOpener(n.cfg.Keys.secure(), isKnown)},
	}
}

// protect is the node's, but what has been received stays known when the nodeInterface opens
// another endpoint, so that this opens no replay.
func (ni *nodeInterface) protect(e endpoint) endpoint {
	e = ni.node.protect(e, func(id reliable.GroupID) bool {
		ni.routes.RLock()
		defer ni.routes.RUnlock()
		return len(ni.subscribers[id]) > 0
	})
	if sealed, ok := e.(*sealedEndpoint); ok {
		g := &ni.node.keyState
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.openers == nil {
			g.openers = map[*nodeInterface]*opener{}
		}
		sealed.in = cmp.Or(g.openers[ni], sealed.in)
		g.openers[ni] = sealed.in
	}
	return e
}

func (e *sealedEndpoint) Info() multicast.Info {
	info := e.endpoint.Info()
	info.MaxDatagram -= secure.Overhead
	return info
}

func (e *sealedEndpoint) Send(bursts []multicast.Burst) (err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.sealer.Sweep(time.Now())
	for _, b := range bursts {
		size := cmp.Or(b.Size, len(b.Data), 1)
		for part := range slices.Chunk(b.Data, size*max(sealedChunk/size, 1)) {
			err = cmp.Or(err, e.seal(b.To, part, size))
			if e.out.size >= sealedChunk/2 {
				err = cmp.Or(err, e.flush())
			}
		}
	}
	return cmp.Or(err, e.flush())
}

func (e *sealedEndpoint) seal(to netip.AddrPort, run []byte, size int) (err error) {
	// Reports go to where multicast came from, so that address is authenticated. The
	// kernel picks the source of unicast for each destination, and nothing answers it.
	var source netip.AddrPort
	if to.Addr().IsMulticast() {
		source = e.source
	}
	e.out.reserve(len(run) + (len(run)/size+1)*secure.Overhead)
	start := len(e.out.data)
	for d := range slices.Chunk(run, size) {
		if len(d) < secure.HeaderLen {
			err = fmt.Errorf("a datagram of %d octets has no header to seal", len(d))
			break
		}
		e.out.data = e.sealer.Seal(e.out.data, d, source)
	}
	e.out.bursts = append(e.out.bursts, multicast.Burst{To: to, Data: e.out.data[start:], Size: size + secure.Overhead})
	return err
}

func (e *sealedEndpoint) flush() error {
	if len(e.out.bursts) == 0 {
		return nil
	}
	defer e.out.reset()
	return e.endpoint.Send(e.out.bursts)
}

func (e *sealedEndpoint) Receive() ([]multicast.Datagram, error) {
	for {
		datagrams, err := e.endpoint.Receive()
		datagrams = e.open(datagrams)
		if len(datagrams) > 0 || err != nil {
			return datagrams, err
		}
	}
}

func (e *sealedEndpoint) open(datagrams []multicast.Datagram) []multicast.Datagram {
	e.in.Lock()
	defer e.in.Unlock()
	e.in.Sweep(time.Now())
	opened := datagrams[:0]
	for _, d := range datagrams {
		data, err := e.in.Open(d.Data, d.From)
		switch {
		case err == nil:
			opened = append(opened, multicast.Datagram{From: d.From, Data: data})
		case errors.Is(err, secure.ErrAltered):
			e.node.keyState.altered.Add(1)
		case errors.Is(err, secure.ErrReplayed):
			e.node.keyState.replayed.Add(1)
		default:
			e.node.foreign.Add(1)
		}
	}
	return opened
}
