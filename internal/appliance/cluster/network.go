package cluster

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"syscall"

	"github.com/hashicorp/memberlist"

	"github.com/mapgw/mapgw/multicast"
)

// A network is all that the cluster uses of the host's, so that it can also run
// on virtual time.
type network interface {
	// listen returns the port that it bound too.
	listen(netip.AddrPort, slog.Handler) (memberlist.Transport, uint16, error)
	dial(ctx context.Context, address string) (net.Conn, error)
	lookup(ctx context.Context, host string) ([]netip.Addr, error)
	openBeacons(Beacons) (beaconSocket, error)
}

type hostNetwork struct{}

func (hostNetwork) listen(at netip.AddrPort, log slog.Handler) (memberlist.Transport, uint16, error) {
	for try := 1; ; try++ {
		t, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{
			BindAddrs: []string{at.Addr().String()},
			BindPort:  int(at.Port()),
			Logger:    slog.NewLogLogger(log, slog.LevelDebug),
		})
		if err == nil {
			return t, uint16(t.GetAutoBindPort()), nil
		}
		// A free TCP port may be taken for UDP.
		if at.Port() != 0 || try == 10 {
			return nil, 0, err
		}
	}
}

func (hostNetwork) dial(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

func (hostNetwork) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
}

func (hostNetwork) openBeacons(b Beacons) (beaconSocket, error) {
	const buffer = 256 << 10 // for a beacon from each of hundreds of gateways
	return multicast.Open(multicast.Config{
		Interface: b.Interface, IPv6: b.Group.Addr().Is6(), TTL: b.TTL, ReceiveBuffer: buffer, DisableOffload: true,
	})
}

// hostAnswers reports whether anything is at the address, if only to refuse.
func hostAnswers(ctx context.Context, n network, at netip.AddrPort) bool {
	c, err := n.dial(ctx, at.String())
	if err == nil {
		c.Close()
	}
	return err == nil || errors.Is(err, syscall.ECONNREFUSED)
}
