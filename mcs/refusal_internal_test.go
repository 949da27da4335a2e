package mcs

import (
	"errors"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/transport/secure"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

func TestTheUsualPortOfTheOtherKindGetsNoAdviceAboutKeys(t *testing.T) {
	overMAP := Call{Transport: engine.DialFunc(nil)}
	for _, c := range []struct {
		hostport string
		call     Call
		cause    error
		want     string
	}{
		{"gw:1503", overMAP, secure.ErrKey, ": port 1503 is for T.123, and did not accept MAP: write t123://, or use port 1504"},
		{"gw:1504", Call{}, x224.ErrTLS, ": port 1504 is for MAP, and did not accept T.123: write map://, or use port 1503"},
		{"gw:1504", overMAP, secure.ErrKey, ": no key in common"},
		{"gw:1503", overMAP, x224.ErrRefused, x224.ErrRefused.Error()},
	} {
		if err := explainCall(c.hostport, c.call, c.cause); !errors.Is(err, c.cause) || !strings.HasSuffix(err.Error(), c.want) {
			t.Errorf("got %v, want it to end with %q", err, c.want)
		}
	}
}
