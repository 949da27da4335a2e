package cluster

import (
	"context"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/mcs"
)

// A provider is what placement uses of a domain.
type provider interface {
	Name() string
	Status(context.Context) (mcs.Status, error)
	Upward(context.Context) (engine.Upward, error)
	PreferIDs(ctx context.Context, first, last mcs.ChannelID) error
	// call returns the user data of the answer.
	call(ctx context.Context, hostport string, userData []byte) ([]byte, error)
	// calledAsRelay reports whether the last call to an address, an orphan's included, was a relay's.
	calledAsRelay(hostport string) bool
	introduce(context.Context, introduction) error
	partners() partners
}

// partners is what placement uses of an *engine.Domain.
type partners interface {
	Tree(context.Context) (engine.Tree, error)
	CutOff(id partner.ID, why string)
	CutOffUpward(why string)
	BeginDrain() error
	Move(child, to partner.ID) error
	Abdicate(to partner.ID) error
}

// An introduction is what the roster is to say of this gateway.
type introduction struct {
	id      gatewayID
	address string // empty if orphans are not to call it
	returns bool
	hidden  bool
}

type mcsProvider struct {
	*mcs.Domain
	*dialer
	gateway string // its name, by which a parent tells it from programs on the same host
}

func (p mcsProvider) call(ctx context.Context, hostport string, userData []byte) ([]byte, error) {
	// A tree can be repaired only over connections that are in an island.
	transport := engine.IslandStack{Stack: engine.DialFunc(p.dial)}
	c, err := p.Connect(ctx, hostport, mcs.Call{Selector: p.Name(), CallingSelector: p.gateway, UserData: userData, Transport: transport})
	if err != nil {
		return nil, err
	}
	return c.UserData(), nil
}

func (p mcsProvider) introduce(ctx context.Context, i introduction) error {
	r := engine.Returning{Address: i.address, Hidden: i.hidden, Gateway: uint64(i.id), Selector: p.Name(), CallingSelector: p.gateway}
	if i.returns {
		r.Stack = engine.DialFunc(p.dial)
	}
	return (*engine.Domain)(p.Domain).SetReturning(ctx, r)
}

func (p mcsProvider) partners() partners { return (*engine.Domain)(p.Domain) }

func (p mcsProvider) Upward(ctx context.Context) (engine.Upward, error) {
	return (*engine.Domain)(p.Domain).Upward(ctx)
}
