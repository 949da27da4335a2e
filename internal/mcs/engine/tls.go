package engine

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"

	"github.com/mapgw/mapgw/internal/transport/tlsconn"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// AcceptTLS returns [AcceptT123] inside TLS.
func AcceptTLS(cfg *tls.Config) func(context.Context, net.Conn) (Transport, error) {
	return func(ctx context.Context, c net.Conn) (Transport, error) {
		secured, err := tlsconn.Server(ctx, c, cfg)
		if err != nil {
			return nil, fmt.Errorf("TLS: %w", err)
		}
		return AcceptT123(ctx, secured)
	}
}

// DialTLS is [DialT123] inside TLS. The server's name defaults to the host.
func DialTLS(ctx context.Context, hostport string, cfg *tls.Config) (Transport, error) {
	cfg = cfg.Clone()
	if cfg == nil {
		cfg = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if cfg.ServerName == "" {
		cfg.ServerName, _, _ = net.SplitHostPort(hostport) // Dialling reports a bad one.
	}
	c, err := dialTCP(ctx, hostport)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	var x *x224.Conn
	secured, err := tlsconn.Client(ctx, c, cfg)
	if err == nil {
		x, err = x224.Connect(secured)
	}
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("TLS connection to %s: %w", hostport, err)
	}
	return t123{Conn: x, tls: cfg}, nil
}

// dialAnother opens a further TC in the way that t was opened.
func (t t123) dialAnother(ctx context.Context, hostport string) (Transport, error) {
	if t.tls != nil {
		return DialTLS(ctx, hostport, t.tls)
	}
	return DialT123(ctx, hostport)
}
