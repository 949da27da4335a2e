package mcs_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

// serveTLS gives n a second port, and returns its address and what a caller needs.
func (n *node) serveTLS() (address string, trust *tls.Config) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	der := must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))
	trust = &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AddCert(must(x509.ParseCertificate(der)))
	ln := n.b.listen()
	cfg := &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
	served := background(func() error { return n.provider.ServeTLS(n.b.Context(), ln, cfg) })
	n.b.Cleanup(func() { n.b.ok(served()) })
	return "t123://" + ln.Addr().String(), trust
}

func TestTerminalsOverTLS(t *testing.T) {
	b := newBench(t)
	address, trust := b.top().serveTLS()
	sender := b.joined(must(mcs.Dial(b.ctx, address, mcs.WithTLS(trust))), nil)
	receiver := b.joined(must(mcs.Dial(b.ctx, address, mcs.WithTLS(trust))), []mcs.ChannelID{7})
	// Each priority has its own TCP connection.
	for _, p := range []mcs.Priority{mcs.Top, mcs.High, mcs.Medium, mcs.Low} {
		sent := background(func() error { return b.stream(sender, 7, 200, 20_000, p) })
		b.hearsStream(receiver, 0, 200, 20_000)
		b.ok(sent())
	}
	b.ok(sender.Send(b.ctx, 7, []byte("last words")))
	b.ok(sender.Close(b.ctx))
	b.hears(receiver, "last words")
}

func TestAMismatchOverTLSIsExplainedAtBothEnds(t *testing.T) {
	b := newBench(t)
	n := b.top()
	address, trust := n.serveTLS()
	fails := func(want, address string, opts ...mcs.DialOption) {
		t.Helper()
		if _, err := mcs.Dial(b.ctx, address, opts...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	fails("the peer uses TLS", address)
	n.logs("this end uses TLS")
	fails("this end uses TLS", "t123://"+n.addr, mcs.WithTLS(trust))
	n.logs("the peer uses TLS")
	fails("unknown authority", address, mcs.WithTLS(&tls.Config{RootCAs: x509.NewCertPool()}))
	n.logs("bad certificate")

	must(n.knock(2))
	n.provider.SetCallLimits(mcs.Config{MaxConnections: 1})
	fails(x224.ErrBusy.Error(), address, mcs.WithTLS(trust))
}
