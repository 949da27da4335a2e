package secure

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"net"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/transport/tlsconn"
)

// ErrKey is matched by the error of a handshake that failed for want of a common key.
var ErrKey = errors.New("no key in common")

const sameFile = "give both ends the same key file"

// An identity is one role's key pair. Every holder of a secret derives the same, and
// compares public keys: nothing else in a certificate counts, so no clock does.
type identity struct {
	public      ed25519.PublicKey
	certificate tls.Certificate
}

func newIdentity(seed []byte) (identity, error) {
	private := ed25519.NewKeyFromSeed(seed)
	public := ed25519.PublicKey(private[ed25519.SeedSize:])
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Unix(0, 0), NotAfter: time.Unix(0, 0)}
	der, err := x509.CreateCertificate(nil, template, template, public, private)
	return identity{public, tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}}, err
}

func (id identity) check(s tls.ConnectionState) error {
	if len(s.PeerCertificates) == 0 || !id.public.Equal(s.PeerCertificates[0].PublicKey) {
		return fmt.Errorf("%w: the peer names a key that it does not hold", ErrKey)
	}
	return nil
}

// protocol is the name by which ALPN offers and selects a key.
func (k *key) protocol() string { return "mapgw/1/" + k.id }

// pick returns the first key that is among the protocols, or nil.
func (r *ring) pick(protocols ...string) *key {
	for _, k := range r.keys {
		if slices.Contains(protocols, k.protocol()) {
			return k
		}
	}
	return nil
}

// Client runs the caller's side of mutual TLS 1.3 on c. Any common key will do.
func (k *Keys) Client(ctx context.Context, c net.Conn) (net.Conn, error) {
	r := k.ring()
	var chosen *key
	cfg := &tls.Config{
		MinVersion:         tls.VersionTLS13,
		InsecureSkipVerify: true, // VerifyConnection takes the place of a chain of trust.
		VerifyConnection: func(s tls.ConnectionState) error {
			chosen = r.pick(s.NegotiatedProtocol)
			if chosen == nil {
				return fmt.Errorf("%w: the peer uses TLS, but with no key: if that is a T.123 port, write t123://", ErrKey)
			}
			return chosen.server.check(s)
		},
		// TLS 1.3 has verified the server by the time that it asks for this.
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &chosen.client.certificate, nil
		},
	}
	for _, key := range r.keys {
		cfg.NextProtos = append(cfg.NextProtos, key.protocol())
	}
	secured, err := tlsconn.Client(ctx, c, cfg)
	switch {
	case errors.Is(err, tlsconn.ErrPlain):
		err = fmt.Errorf("%w: this end has a key and the peer has none: if that is a T.123 port, write t123://; if not, %s", ErrKey, sameFile)
	case tlsconn.Alerted(err):
		err = fmt.Errorf("%w: the peer has a different key from this end's %v: %s", ErrKey, k, sameFile)
	}
	return secured, err
}

// Server runs the called side of mutual TLS 1.3 on c.
func (k *Keys) Server(ctx context.Context, c net.Conn) (net.Conn, error) {
	secured, err := tlsconn.Server(ctx, c, &tls.Config{
		MinVersion: tls.VersionTLS13,
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			chosen := k.ring().pick(hello.SupportedProtos...)
			if chosen == nil {
				return nil, fmt.Errorf("%w: the caller has a different key from this end's %v: %s", ErrKey, k, sameFile)
			}
			return &tls.Config{
				MinVersion:             tls.VersionTLS13,
				NextProtos:             []string{chosen.protocol()},
				Certificates:           []tls.Certificate{chosen.server.certificate},
				ClientAuth:             tls.RequireAnyClientCert,
				VerifyConnection:       chosen.client.check,
				SessionTicketsDisabled: true,
			}, nil
		},
	})
	if errors.Is(err, tlsconn.ErrPlain) {
		err = fmt.Errorf("%w: this end has a key and the caller has none: %s", ErrKey, sameFile)
	}
	return secured, err
}
