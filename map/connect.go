package mapnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// version is the only one of MAP (A.9.1).
var version = mappdu.VersionNumber{Major: 1}

const notMAP = "the peer does not answer as a MAP port does; if that is a T.123 port, write t123://"

// dial opens a MAP connection (A.8.1).
func (n *Node) dial(ctx context.Context, hostport string) (engine.Transport, error) {
	t, err := n.dialTC(ctx, &net.Dialer{Control: fromLastingAddress}, hostport, &mappdu.ConnectRequest{Version: version})
	if err != nil {
		return nil, err
	}
	return &transport{node: n, tc: t}, nil
}

// dialTC opens a TC, and has the request confirmed on it.
func (n *Node) dialTC(ctx context.Context, d *net.Dialer, hostport string, request *mappdu.ConnectRequest) (*tc, error) {
	socket, err := d.DialContext(ctx, "tcp", hostport)
	if err != nil {
		return nil, err
	}
	engine.Tune(socket)
	stop := context.AfterFunc(ctx, func() { socket.SetDeadline(time.Unix(1, 0)) })
	t, err := n.call(ctx, socket, request)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("MAP connection to %s: %w", hostport, err)
	}
	return t, nil
}

func (n *Node) call(ctx context.Context, socket net.Conn, request *mappdu.ConnectRequest) (*tc, error) {
	socket, err := n.secureClient(ctx, socket)
	if err != nil {
		return nil, err
	}
	x, err := x224.Connect(socket)
	if err != nil {
		return nil, blameKey(err)
	}
	t := newTC(x)
	if err := t.send(request); err != nil {
		return nil, err
	}
	p, err := t.next()
	switch p := p.(type) {
	case *mappdu.ConnectConfirm:
		if v := p.Version; v.Major != version.Major || v.Minor != version.Minor {
			return nil, t.refuse(mappdu.ReasonUnspecifiedFailure, fmt.Errorf("the peer chose MAP version %d.%d, where 1.0 was offered", v.Major, v.Minor))
		}
		return t, nil
	case *mappdu.DisconnectRequest:
		return nil, wire.Disconnected(p)
	case nil:
		return nil, fmt.Errorf("%s: no mapConnectConfirm: %w", notMAP, err)
	}
	return nil, fmt.Errorf("%s: expected mapConnectConfirm, got %s", notMAP, p.Name())
}

// accept answers the start of a TC.
func (n *Node) accept(ctx context.Context, socket net.Conn) (engine.Transport, error) {
	socket, err := n.secureServer(ctx, socket)
	if err != nil {
		return nil, err
	}
	x, err := x224.Accept(socket)
	if err != nil {
		return nil, blameKey(err)
	}
	t := newTC(x)
	p, err := t.next()
	request, ok := p.(*mappdu.ConnectRequest)
	switch {
	case err != nil:
		return nil, t.refuse(mappdu.ReasonUnspecifiedFailure, fmt.Errorf("no mapConnectRequest (a T.123 caller?): %w", err))
	case !ok:
		return nil, t.refuse(mappdu.ReasonUnspecifiedFailure, fmt.Errorf("expected mapConnectRequest, got %s", p.Name()))
	case request.Version.Major < version.Major:
		return nil, t.refuse(mappdu.ReasonUnspecifiedFailure, errors.New("the caller's MAP version is below 1.0"))
	case request.MAPSAP != 0:
		return nil, t.refuse(mappdu.ReasonInvalidMAPSAP, fmt.Errorf("called MAPSAP %d, but only the default, 0, exists", request.MAPSAP))
	}
	c := &transport{node: n, tc: t}
	if request.DomainReferenceID != 0 {
		c.additional = request
		return c, nil
	}
	return c, t.send(&mappdu.ConnectConfirm{Version: version})
}

// Additional implements engine.Transport.
func (c *transport) Additional() (join func() error) {
	if c.additional == nil {
		return nil
	}
	return c.join
}

// join hands an additional TC to the MAP connection that waits for it (A.9.1).
func (c *transport) join() error {
	id := c.additional.DomainReferenceID
	mc := c.node.calls.find(caller{addrPort(c.NetConn().RemoteAddr()).Addr(), id})
	if mc == nil {
		return c.tc.refuse(mappdu.ReasonInvalidDomainReferenceID,
			fmt.Errorf("no MAP connection from this host awaits a TC with domain reference id %d", id))
	}
	if err := mc.adopt(c.tc, c.additional.Priorities); err != nil {
		return c.tc.refuse(mappdu.ReasonUnspecifiedFailure, err)
	}
	return nil
}
