package mapnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/mapgw/mapgw/internal/engine"
	"github.com/mapgw/mapgw/internal/mappdu"
	"github.com/mapgw/mapgw/internal/x224"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// version is the only one of MAP (A.9.1).
var version = mappdu.VersionNumber{Major: 1}

// Dial opens a MAP connection (A.8.1). It makes a Node an mcs.Transport, and is for
// package mcs to call: see mcs.WithTransport and mcs.Call.
func (n *Node) Dial(ctx context.Context, hostport string) (engine.Transport, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", hostport)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { socket.SetDeadline(time.Unix(1, 0)) })
	c, err := n.call(socket)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("MAP connection to %s: %w", hostport, err)
	}
	return c, nil
}

func (n *Node) call(socket net.Conn) (*conn, error) {
	x, err := x224.Connect(socket)
	if err != nil {
		return nil, err
	}
	c := newConn(n, x)
	if err := c.send(&mappdu.ConnectRequest{Version: version}); err != nil {
		return nil, err
	}
	p, err := c.next()
	switch p := p.(type) {
	case *mappdu.ConnectConfirm:
		if v := p.Version; v.Major != version.Major || v.Minor != version.Minor {
			return nil, c.refuse(mappdu.ReasonUnspecifiedFailure, fmt.Errorf("the peer chose MAP version %d.%d, where 1.0 was offered", v.Major, v.Minor))
		}
		return c, nil
	case *mappdu.DisconnectRequest:
		return nil, wire.Disconnected(p)
	case nil:
		return nil, fmt.Errorf("no mapConnectConfirm (is that a MAP port?): %w", err)
	}
	return nil, fmt.Errorf("expected mapConnectConfirm, got %s (is that a MAP port?)", p.Name())
}

// accept answers the start of a MAP connection.
func (n *Node) accept(_ context.Context, socket net.Conn) (engine.Transport, error) {
	x, err := x224.Accept(socket)
	if err != nil {
		return nil, err
	}
	c := newConn(n, x)
	p, err := c.next()
	request, ok := p.(*mappdu.ConnectRequest)
	switch {
	case err != nil:
		return nil, c.refuse(mappdu.ReasonUnspecifiedFailure, fmt.Errorf("no mapConnectRequest (a T.123 caller?): %w", err))
	case !ok:
		return nil, c.refuse(mappdu.ReasonUnspecifiedFailure, fmt.Errorf("expected mapConnectRequest, got %s", p.Name()))
	case request.Version.Major < version.Major:
		return nil, c.refuse(mappdu.ReasonUnspecifiedFailure, errors.New("the caller's MAP version is below 1.0"))
	case request.MAPSAP != 0:
		return nil, c.refuse(mappdu.ReasonInvalidMAPSAP, fmt.Errorf("called MAPSAP %d, but only the default, 0, exists", request.MAPSAP))
	case request.DomainReferenceID != 0:
		return nil, c.refuse(mappdu.ReasonInvalidDomainReferenceID, errors.New("an additional connection, but only one was arbitrated"))
	}
	return c, c.send(&mappdu.ConnectConfirm{Version: version})
}

// refuse tells the peer that the set-up is over, and returns cause.
func (c *conn) refuse(reason mappdu.ReasonKind, cause error) error {
	if c.send(&mappdu.DisconnectRequest{Reason: mappdu.Reason{Kind: reason}}) == nil {
		engine.Linger(c.NetConn())
	}
	return cause
}
