package mcs

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/mapgw/mapgw/internal/mcs/engine"
)

// TLS returns the transport for T.123 inside TLS, on each TCP connection of a call.
// The server's name defaults to the host that is called, and a nil cfg trusts the
// system's authorities.
func TLS(cfg *tls.Config) Transport {
	return tlsTransport{func(ctx context.Context, hostport string) (engine.Transport, error) {
		return engine.DialTLS(ctx, hostport, cfg)
	}}
}

type tlsTransport struct{ engine.DialFunc }

// WithTLS is [WithTransport] with [TLS], for a t123:// address.
func WithTLS(cfg *tls.Config) DialOption { return WithTransport(TLS(cfg)) }

// ServeTLS is [Provider.Serve] for callers that use [TLS].
func (p *Provider) ServeTLS(ctx context.Context, ln net.Listener, cfg *tls.Config) error {
	return p.engine().ServeTLS(ctx, ln, engine.AcceptTLS(cfg))
}
