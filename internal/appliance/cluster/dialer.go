package cluster

import (
	"context"
	"sync"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/mcs"
)

// A dialer makes one domain's calls to other gateways. It keeps a relay's call out of the
// islands at both ends, so that data which crosses it is multicast anew on the other side.
type dialer struct {
	transport  mcs.Transport
	relaysFrom func(hostport string) bool

	mu      sync.Mutex
	asRelay map[string]bool // by address
}

func (d *dialer) dial(ctx context.Context, hostport string) (engine.Transport, error) {
	t, err := engine.Dial(ctx, d.transport, hostport)
	if err != nil {
		return nil, err
	}
	multicaster, canMulticast := t.(engine.Multicaster)
	asRelay := canMulticast && d.relaysFrom(hostport)
	if asRelay {
		multicaster.ForgoMulticast()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.asRelay[hostport] = asRelay
	return t, nil
}

func (d *dialer) calledAsRelay(hostport string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.asRelay[hostport]
}
