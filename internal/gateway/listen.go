package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/internal/config"
	"github.com/mapgw/mapgw/netcfg"
)

// A service is one key of [listen], and what answers there.
type service struct {
	key     config.Key
	address string
	bound   *string
	serve   func(net.Listener) error // closes the listener
}

// listen opens all the listeners before it serves any, so that a gateway that
// cannot start takes no call.
func (g *Gateway) listen(cfg *config.Config, services []service) error {
	services = slices.DeleteFunc(services, func(s service) bool { return s.address == "" })
	var listeners []net.Listener
	for _, s := range services {
		ln, err := net.Listen("tcp", s.address)
		if err != nil {
			for _, ln := range listeners {
				ln.Close()
			}
			if errors.Is(err, syscall.EADDRINUSE) {
				err = fmt.Errorf(`%w; choose another port, or "" to turn this listener off`, err)
			}
			return cfg.Blame(s.key, err)
		}
		*s.bound = ln.Addr().String()
		listeners = append(listeners, ln)
	}
	for i, s := range services {
		g.workers.Go(func() {
			if err := s.serve(listeners[i]); err != nil {
				select {
				case g.failed <- cfg.Blame(s.key, err):
				default: // the first failure ends the gateway
				}
			}
		})
	}
	return nil
}

// A guard is a listener that hangs up on callers outside security.allow, before
// an octet of theirs is read.
type guard struct {
	net.Listener
	allow    []netip.Prefix
	attached func() ([]netip.Prefix, error)
	log      *slog.Logger

	// A caller that redials must not fill the log.
	logged   time.Time
	unlogged int
}

func newGuard(ln net.Listener, allow []netip.Prefix, log *slog.Logger) *guard {
	return &guard{Listener: ln, allow: allow, attached: netcfg.AttachedSubnets, log: log}
}

func (g *guard) Accept() (net.Conn, error) {
	for {
		c, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		peer := c.RemoteAddr().(*net.TCPAddr).AddrPort()
		if err = g.admit(peer.Addr()); err == nil {
			return c, nil
		}
		if time.Since(g.logged) < time.Second {
			g.unlogged++
		} else {
			g.log.Warn("terminal refused", "peer", c.RemoteAddr(), "cause", err, "unlogged_refusals", g.unlogged)
			g.logged, g.unlogged = time.Now(), 0
		}
		c.Close()
	}
}

func (g *guard) admit(peer netip.Addr) error {
	peer = peer.Unmap().WithZone("")
	holdsPeer := func(p netip.Prefix) bool { return p.Contains(peer) }
	if g.allow != nil {
		if slices.ContainsFunc(g.allow, holdsPeer) {
			return nil
		}
		return errors.New("its address is not in security.allow")
	}
	if peer.IsLoopback() {
		return nil
	}
	// Asked anew for each call, since addresses come and go while a gateway runs.
	subnets, err := g.attached()
	if err != nil {
		return fmt.Errorf("list the attached subnets: %w", err)
	}
	if slices.ContainsFunc(subnets, holdsPeer) {
		return nil
	}
	return errors.New("it is on no attached subnet; list its subnet in security.allow")
}
