package gateway

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/config"
)

// rebindInterval is how often a listener asks again for an address that the host lacks.
const rebindInterval = 250 * time.Millisecond

// listeners are the keys of [listen].
type listeners struct{ terminals, nodes, admin listener }

// A listener is off if its address is empty.
type listener struct {
	key     config.Key
	address string
	serve   func(net.Listener) error // closes the socket

	mu      sync.Mutex
	socket  net.Listener // nil until it is bound
	waiting error        // why it is not
}

func (ls *listeners) all() []*listener { return []*listener{&ls.terminals, &ls.nodes, &ls.admin} }

// close is for listeners that will never be served.
func (ls *listeners) close() {
	for _, l := range ls.all() {
		if socket, _ := l.state(); socket != nil {
			socket.Close()
		}
	}
}

func (g *Gateway) bindListeners(cfg *config.Config) error {
	g.listen.terminals = listener{key: "listen.t123", address: cfg.Listen.T123, serve: g.serveTerminals}
	g.listen.nodes = listener{key: "listen.map", address: cfg.Listen.MAP, serve: g.serveNodes}
	g.listen.admin = listener{key: "listen.admin", address: cfg.Listen.Admin, serve: g.serveAdmin}
	for _, l := range g.listen.all() {
		if l.address == "" {
			continue
		}
		if err := g.bind(l); err != nil {
			return cfg.Blame(l.key, err)
		}
	}
	return nil
}

// bind returns an error only if waiting for the network will not help.
func (g *Gateway) bind(l *listener) error {
	socket, err := new(net.ListenConfig).Listen(g.ctx, "tcp", l.address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf(`%w; choose another port, or "" to turn this listener off`, err)
	}
	if err != nil && !awaitsNetwork(err, l.address) && g.ctx.Err() == nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.socket = socket
	l.waiting = err
	return nil
}

func awaitsNetwork(err error, address string) bool {
	_, unresolved := errors.AsType[*net.DNSError](err)
	// The zone of a link-local address is invalid while its interface is missing.
	at, _ := netip.ParseAddrPort(address)
	noZone := at.Addr().Zone() != "" && (errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.ENODEV))
	return unresolved || noZone || errors.Is(err, syscall.EADDRNOTAVAIL)
}

func (g *Gateway) serveListeners(cfg *config.Config) {
	for _, l := range g.listen.all() {
		if l.address == "" {
			continue
		}
		g.workers.Go(func() {
			if err := g.serveWhenBound(l); err != nil {
				select {
				case g.failed <- cfg.Blame(l.key, err):
				default: // the first failure ends the gateway
				}
			}
		})
	}
}

func (g *Gateway) serveWhenBound(l *listener) error {
	socket, waiting := l.state()
	if socket != nil {
		return l.serve(socket)
	}
	g.log.Warn("waiting for an address to listen on", "key", l.key, "cause", waiting)
	for socket == nil {
		select {
		case <-time.After(rebindInterval):
		case <-g.ctx.Done():
			return nil
		}
		if err := g.bind(l); err != nil {
			return err
		}
		socket, _ = l.state()
	}
	g.log.Info("listening", "key", l.key, "address", socket.Addr())
	return l.serve(socket)
}

func (g *Gateway) serveTerminals(ln net.Listener) error {
	ln = &allowListener{Listener: ln, allow: func() []netip.Prefix { return g.Config().Security.Allow }, attached: &g.subnets, log: g.log}
	if g.settings.Load().certificate == nil {
		return g.provider.Serve(g.ctx, ln)
	}
	return g.provider.ServeTLS(g.ctx, ln, &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return g.settings.Load().certificate, nil },
	})
}

func (g *Gateway) serveNodes(ln net.Listener) error { return g.node.Serve(g.ctx, g.provider, ln) }

func (g *Gateway) serveAdmin(ln net.Listener) error {
	if err := g.admin.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (l *listener) state() (socket net.Listener, waiting error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.socket, l.waiting
}

// String returns the configured address until there is a bound one.
func (l *listener) String() string {
	if socket, _ := l.state(); socket != nil {
		return socket.Addr().String()
	}
	return l.address
}

// addrPort leaves the address invalid for a name that has not been resolved yet.
func (l *listener) addrPort() netip.AddrPort {
	host, service, _ := net.SplitHostPort(l.String())
	addr, _ := netip.ParseAddr(host)
	port, _ := strconv.ParseUint(service, 10, 16)
	return netip.AddrPortFrom(addr, uint16(port))
}

// Addresses returns where the listeners are bound, with any port 0 filled in.
func (g *Gateway) Addresses() config.Listen {
	return config.Listen{T123: g.listen.terminals.String(), MAP: g.listen.nodes.String(), Admin: g.listen.admin.String()}
}
