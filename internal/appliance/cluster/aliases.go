package cluster

import (
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// An alias is an address on which a gateway answers gossip, besides the one that it
// advertises. Someone may have put any address of the host in join.

// maxAliases bounds the sockets on a host with very many addresses.
const maxAliases = 64

// aliasedTransport is one transport made of those of an address and its aliases.
type aliasedTransport struct {
	memberlist.Transport // of the bound address
	bound                netip.AddrPort
	net                  network
	log                  *slog.Logger
	packets              chan *memberlist.Packet
	streams              chan net.Conn

	mu      sync.Mutex
	closed  bool
	sockets map[netip.Addr]*gossipSocket // the bound address's too
	failed  map[netip.Addr]bool          // aliases whose failure has been logged
}

// A gossipSocket is the transport of one address.
type gossipSocket struct {
	memberlist.Transport
	closing, closed chan struct{}
	forwarder       sync.WaitGroup
}

func withAliases(t memberlist.Transport, bound netip.AddrPort, n network, log *slog.Logger) *aliasedTransport {
	a := &aliasedTransport{
		Transport: t, bound: bound, net: n, log: log,
		packets: make(chan *memberlist.Packet), streams: make(chan net.Conn),
		sockets: map[netip.Addr]*gossipSocket{},
	}
	a.add(bound.Addr(), t)
	return a
}

func (a *aliasedTransport) add(addr netip.Addr, t memberlist.Transport) {
	s := &gossipSocket{Transport: t, closing: make(chan struct{}), closed: make(chan struct{})}
	a.sockets[addr] = s
	s.forwarder.Go(func() { a.forward(s) })
}

// forward takes from s until it is closed, since its shutdown waits for that.
func (a *aliasedTransport) forward(s *gossipSocket) {
	for {
		select {
		case p := <-s.PacketCh():
			select {
			case a.packets <- p:
			case <-s.closing:
			}
		case c := <-s.StreamCh():
			select {
			case a.streams <- c:
			case <-s.closing:
				_ = c.Close()
			}
		case <-s.closed:
			return
		}
	}
}

func (s *gossipSocket) close() {
	close(s.closing)
	_ = s.Shutdown() // always nil
	close(s.closed)
	s.forwarder.Wait()
}

// answerOn opens and closes sockets to match the wanted aliases, and returns those that
// are open. One that cannot be had, as when another gateway has it, is done without.
func (a *aliasedTransport) answerOn(wanted []netip.Addr) (open []netip.Addr) {
	wanted = slices.DeleteFunc(slices.Clone(wanted), func(addr netip.Addr) bool {
		return addr == a.bound.Addr() || needsZone(addr)
	})
	wanted = wanted[:min(len(wanted), maxAliases)]
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return nil
	}
	for addr, s := range a.sockets {
		if addr != a.bound.Addr() && !slices.Contains(wanted, addr) {
			s.close()
			delete(a.sockets, addr)
		}
	}
	failed := map[netip.Addr]bool{}
	for _, addr := range wanted {
		if err := a.open(addr); err == nil {
			open = append(open, addr)
		} else {
			failed[addr] = true
			if !a.failed[addr] {
				a.log.Info("gossip does not answer on one of the interface's addresses", "address", addr, "cause", err)
			}
		}
	}
	a.failed = failed
	return open
}

func (a *aliasedTransport) open(addr netip.Addr) error {
	if a.sockets[addr] != nil {
		return nil
	}
	t, _, err := a.net.listen(netip.AddrPortFrom(addr, a.bound.Port()), a.log.Handler())
	if err == nil {
		a.add(addr, t)
	}
	return err
}

// answersAt reports whether one of the sockets has the address.
func (a *aliasedTransport) answersAt(at netip.AddrPort) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return at.Port() == a.bound.Port() && a.sockets[at.Addr()] != nil
}

// WriteTo sends from the bound address, unless the member has advertised one of the other IP version.
func (a *aliasedTransport) WriteTo(b []byte, address string) (time.Time, error) {
	from := a.Transport
	if to, err := netip.ParseAddrPort(address); err == nil && to.Addr().Is4() != a.bound.Addr().Is4() {
		from = a.inOtherVersion()
	}
	return from.WriteTo(b, address)
}

// inOtherVersion falls back on the bound address, whose error then tells what is wrong.
func (a *aliasedTransport) inOtherVersion() memberlist.Transport {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, addr := range slices.SortedFunc(maps.Keys(a.sockets), netip.Addr.Compare) {
		if addr.Is4() != a.bound.Addr().Is4() {
			return a.sockets[addr].Transport
		}
	}
	return a.Transport
}

func (a *aliasedTransport) PacketCh() <-chan *memberlist.Packet { return a.packets }
func (a *aliasedTransport) StreamCh() <-chan net.Conn           { return a.streams }

func (a *aliasedTransport) Shutdown() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	for _, s := range a.sockets {
		s.close()
	}
	clear(a.sockets)
	return nil
}

func needsZone(addr netip.Addr) bool { return addr.Is6() && addr.IsLinkLocalUnicast() }

// maintainAliases has gossip answer on the present aliases, and tells the others of them.
func (c *Cluster) maintainAliases() {
	g := c.gossip.Load()
	if g == nil || c.cfg.Aliases == nil {
		return
	}
	var texts []string
	for _, addr := range g.sockets.answerOn(c.cfg.Aliases()) {
		texts = append(texts, addr.String())
	}
	c.publish(keyAliases, []byte(strings.Join(texts, " ")))
}

// membersAt returns the members that say that they answer at an address. There may be
// two while it moves from one host to another.
func (c *Cluster) membersAt(at netip.AddrPort) (found []peer) {
	text := at.Addr().String()
	for _, p := range c.dir.peers() {
		aliases := strings.Fields(string(c.dir.value(p.ID, keyAliases)))
		byAlias := at.Port() == p.gossip.Port() && slices.Contains(aliases, text)
		if p.gossip == at || byAlias {
			found = append(found, p)
		}
	}
	return found
}
