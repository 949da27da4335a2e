package mcs_test

import (
	"context"
	"net"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/mcs"
)

// single is a stack with one TC for all priorities, as MAP is when it
// brings no IslandConn.
type single struct{ engine.Transport }

func (single) Scheme() string { return "map" }

func dialSingle(ctx context.Context, hostport string) (engine.Transport, error) {
	t, err := engine.DialT123(ctx, hostport)
	return single{t}, err
}

// serveSingle returns an address at which n answers with that stack.
func (n *node) serveSingle() string {
	ln := n.b.listen()
	go func() {
		_ = (*engine.Provider)(n.provider).Serve(n.b.ctx, ln, func(ctx context.Context, c net.Conn) (engine.Transport, error) {
			t, err := engine.AcceptT123(ctx, c)
			return single{t}, err
		})
	}()
	return ln.Addr().String()
}

func TestOneTCCarriesAllPriorities(t *testing.T) {
	b := newBench(t)
	n := b.top()
	to := n.attach(7)
	from := b.joined(must(mcs.Dial(b.ctx, "map://"+n.serveSingle(), mcs.WithTransport(engine.DialFunc(dialSingle)))), nil)
	for p := mcs.Top; p <= mcs.Low; p++ {
		b.ok(from.Send(b.ctx, 7, []byte(p.String()), p))
		b.hears(to, p.String())
	}
	if s := n.status(); s.Connections[0].Scheme != "map" || s.Parameters.Priorities != 4 {
		t.Errorf("status: %+v", s)
	}
	b.ok(from.Close(b.ctx))
}

func TestPDUsBehindTheLastSetUpPDU(t *testing.T) {
	b := newBench(t)
	c := b.rawTC(b.top().serveSingle())
	c.write(must(mcspdu.AppendConnect(nil, offer())), encode(&mcspdu.AttachUserRequest{}))
	must(c.next())
	if got := await[*mcspdu.AttachUserConfirm](c); got.Result != mcspdu.ResultSuccessful {
		t.Errorf("got %v", got.Result)
	}
}
