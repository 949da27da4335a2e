package secure

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/transport/x224"
)

// call sets X.224 up over loopback between ends with the given keys, or with nil none.
func call(t *testing.T, caller, called *Keys) (callerErr, calledErr error) {
	t.Helper()
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	defer ln.Close()
	end := func(c net.Conn, k *Keys, secure func(*Keys, context.Context, net.Conn) (net.Conn, error), begin func(net.Conn) (*x224.Conn, error)) (err error) {
		defer func(tcp *net.TCPConn) {
			_ = tcp.CloseWrite()
			_, _ = io.Copy(io.Discard, tcp)
			_ = tcp.Close()
		}(c.(*net.TCPConn))
		c.SetDeadline(time.Now().Add(time.Minute))
		if k != nil {
			c, err = secure(k, t.Context(), c)
		}
		if err == nil {
			_, err = begin(c)
		}
		return err
	}
	answered := make(chan error)
	go func() { answered <- end(must(ln.Accept()), called, (*Keys).Server, x224.Accept) }()
	return end(must(net.Dial("tcp", ln.Addr().String())), caller, (*Keys).Client, x224.Connect), <-answered
}

func TestAnyCommonKeyConnects(t *testing.T) {
	for _, c := range [][2]*Keys{
		{keysOf(keyA), keysOf(keyA)},
		{keysOf(keyA, keyB), keysOf(keyB)},
		{keysOf(keyB), keysOf(keyA, keyB)},
		{keysOf(keyA, keyB), keysOf(keyC, keyB)},
		{keysOf(keyA, keyB), keysOf(keyB, keyA)},
	} {
		if err := errors.Join(call(t, c[0], c[1])); err != nil {
			t.Errorf("%v calls %v: %v", c[0], c[1], err)
		}
	}
}

func TestBothEndsBlameTheKey(t *testing.T) {
	for _, c := range []struct {
		caller, called         *Keys
		callerSays, calledSays string
	}{
		{keysOf(keyA), keysOf(keyB, keyC), "different key", "different key"},
		{keysOf(keyA), nil, "the peer has none", "same key file"},
		{nil, keysOf(keyA), "same key file", "the caller has none"},
	} {
		callerErr, calledErr := call(t, c.caller, c.called)
		if callerErr == nil || !strings.Contains(callerErr.Error(), c.callerSays) || errors.Is(callerErr, ErrKey) != (c.caller != nil) {
			t.Errorf("%v calls %v: the caller says %v", c.caller, c.called, callerErr)
		}
		if calledErr == nil || !strings.Contains(calledErr.Error(), c.calledSays) || errors.Is(calledErr, ErrKey) != (c.called != nil) {
			t.Errorf("%v calls %v: the called end says %v", c.caller, c.called, calledErr)
		}
	}
}

// A key's id and certificates are no secret.
func TestKnowingAKeysIDIsNotEnough(t *testing.T) {
	genuine := keysOf(keyA)
	for _, copiesCertificates := range []bool{false, true} {
		pretender := keysOf(keyB)
		k := pretender.ring().keys[0]
		model := genuine.ring().keys[0]
		k.id = model.id
		k.client.public = model.client.public
		k.server.public = model.server.public
		if copiesCertificates {
			k.client.certificate.Certificate = model.client.certificate.Certificate
			k.server.certificate.Certificate = model.server.certificate.Certificate
		}
		if _, err := call(t, pretender, genuine); err == nil {
			t.Error("a caller without the key was admitted")
		}
		if err, _ := call(t, genuine, pretender); err == nil {
			t.Error("a called end without the key was trusted")
		}
	}
}
