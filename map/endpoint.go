package mapnet

import (
	"net/netip"

	"github.com/mapgw/mapgw/multicast"
)

// An endpoint is a node's datagram socket on one interface. A *multicast.Endpoint is
// one, and documents the methods.
type endpoint interface {
	Join(group netip.AddrPort) error
	Leave(group netip.AddrPort) error
	JoinSource(group netip.AddrPort, source netip.Addr) error
	LeaveSource(group netip.AddrPort, source netip.Addr) error
	Send(bursts []multicast.Burst) error
	Receive() ([]multicast.Datagram, error)
	Moderate(on bool)
	Info() multicast.Info
	Close() error
}

// filter puts the node's DropDatagrams, if any, around e.
func (n *Node) filter(e endpoint) endpoint {
	if n.cfg.wrap != nil {
		e = n.cfg.wrap(e)
	}
	if n.cfg.DropDatagrams != nil {
		e = firewall{e, n.cfg.DropDatagrams}
	}
	return e
}

// A firewall silently drops an endpoint's datagrams, both ways, while it is shut.
type firewall struct {
	endpoint
	shut func() bool
}

func (f firewall) Send(bursts []multicast.Burst) error {
	if f.shut() {
		return nil
	}
	return f.endpoint.Send(bursts)
}

func (f firewall) Receive() ([]multicast.Datagram, error) {
	for {
		datagrams, err := f.endpoint.Receive()
		if err != nil || !f.shut() {
			return datagrams, err
		}
	}
}
