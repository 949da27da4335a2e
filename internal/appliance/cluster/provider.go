package cluster

import (
	"context"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/mcs"
)

// A provider is what placement uses of a domain.
type provider interface {
	Name() string
	Status(context.Context) (mcs.Status, error)
	PreferIDs(ctx context.Context, first, last mcs.ChannelID) error
	call(ctx context.Context, hostport string, userData []byte) (connection, error)
}

// A connection is what placement uses of an *mcs.Connection.
type connection interface {
	UserData() []byte
	Done() <-chan struct{}
	Close(context.Context) error
}

type mcsProvider struct {
	*mcs.Domain
	transport mcs.Transport
	gateway   string // its name, by which a parent tells it from programs on the same host
}

func (p mcsProvider) call(ctx context.Context, hostport string, userData []byte) (connection, error) {
	// A tree can be repaired only over connections that are in an island.
	transport := engine.IslandStack{Stack: p.transport}
	c, err := p.Connect(ctx, hostport, mcs.Call{Selector: p.Name(), CallingSelector: p.gateway, UserData: userData, Transport: transport})
	if err != nil {
		return nil, err
	}
	return c, nil
}
