package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"

	"github.com/mapgw/mapgw/netcfg"
)

// An allowListener is a listener that hangs up on callers outside security.allow, before
// an octet of theirs is read.
type allowListener struct {
	net.Listener
	allow    func() []netip.Prefix // as of now
	attached func() ([]netip.Prefix, error)
	log      *slog.Logger
}

func newAllowListener(ln net.Listener, allow func() []netip.Prefix, log *slog.Logger) *allowListener {
	return &allowListener{Listener: ln, allow: allow, attached: netcfg.AttachedSubnets, log: log}
}

// Accept returns the socket unwrapped: the provider needs more of it than net.Conn.
func (l *allowListener) Accept() (net.Conn, error) {
	for {
		c, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		peer := c.RemoteAddr().(*net.TCPAddr).AddrPort()
		err = l.admit(peer.Addr())
		if err == nil {
			return c, nil
		}
		l.log.Warn("terminal refused", "peer", c.RemoteAddr(), "cause", err)
		c.Close()
	}
}

func (l *allowListener) admit(peer netip.Addr) error {
	peer = peer.Unmap().WithZone("")
	holdsPeer := func(p netip.Prefix) bool { return p.Contains(peer) }
	if allow := l.allow(); allow != nil {
		if slices.ContainsFunc(allow, holdsPeer) {
			return nil
		}
		return errors.New("its address is not in security.allow")
	}
	if peer.IsLoopback() {
		return nil
	}
	// Asked anew for each call, since addresses come and go while a gateway runs.
	subnets, err := l.attached()
	if err != nil {
		return fmt.Errorf("list the attached subnets: %w", err)
	}
	if slices.ContainsFunc(subnets, holdsPeer) {
		return nil
	}
	return errors.New("it is on no attached subnet; list its subnet in security.allow")
}
