//go:build interop

package interop

import (
	"bytes"
	"context"
	"testing"

	"github.com/mapgw/mapgw/mcs"
)

func TestTsharkDissectsVersion2(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	wire := startTap(t, startGateway(t, "top", "name = 'ops'\nmax_version = 2").Addresses().T123)
	alice, err := mcs.Dial(ctx, "t123://"+wire.address())
	must(err)
	bob, err := mcs.Dial(ctx, "t123://"+wire.address())
	must(err)

	const channel, token = 7, 9
	must(bob.Join(ctx, channel))
	for _, size := range []int{1, 127, 128, 5000, 100_000} {
		for _, opts := range [][]mcs.SendOption{{mcs.Top}, {mcs.Low}, {mcs.High, mcs.Uniform}} {
			data := bytes.Repeat([]byte("x"), size)
			must(alice.Send(ctx, channel, data, opts...))
			if m := next[*mcs.Message](ctx, t, bob); !bytes.Equal(m.Data, data) {
				t.Fatalf("sent %d octets, received %d", size, len(m.Data))
			}
		}
	}
	must(bob.Leave(ctx, channel))

	private, err := alice.Convene(ctx)
	must(err)
	must(alice.Admit(ctx, private, bob.ID()))
	next[*mcs.Admitted](ctx, t, bob)
	must(alice.Expel(ctx, private, bob.ID()))
	next[*mcs.Expelled](ctx, t, bob)
	must(alice.Disband(ctx, private))

	must(alice.Grab(ctx, token))
	must(bob.Please(ctx, token))
	next[*mcs.TokenWanted](ctx, t, alice)
	given := make(chan error, 1)
	go func() { given <- alice.Give(ctx, token, bob.ID()) }()
	next[*mcs.TokenOffered](ctx, t, bob)
	must(bob.Accept(ctx, token))
	must(<-given)
	must(bob.Release(ctx, token))
	must(bob.Inhibit(ctx, token))
	_, err = alice.Test(ctx, token)
	must(err)

	must(alice.Close(ctx))
	next[*mcs.Detached](ctx, t, bob)
	must(bob.Close(ctx))

	dissect(t, wire, caller, called).require(t,
		"connect-initial", "connect-response", "connect-additional", "connect-result",
		"erectDomainRequest", "disconnectProviderUltimatum",
		"attachUserRequest", "attachUserConfirm", "detachUserRequest", "detachUserIndication",
		"channelJoinRequest", "channelJoinConfirm", "channelLeaveRequest",
		"channelConveneRequest", "channelConveneConfirm", "channelDisbandRequest",
		"channelAdmitRequest", "channelAdmitIndication", "channelExpelRequest", "channelExpelIndication",
		"sendDataRequest", "sendDataIndication", "uniformSendDataRequest", "uniformSendDataIndication",
		"tokenGrabRequest", "tokenGrabConfirm", "tokenInhibitRequest", "tokenInhibitConfirm",
		"tokenGiveRequest", "tokenGiveIndication", "tokenGiveResponse", "tokenGiveConfirm",
		"tokenPleaseRequest", "tokenPleaseIndication", "tokenReleaseRequest", "tokenReleaseConfirm",
		"tokenTestRequest", "tokenTestConfirm")
}

// next passes over events until one of type E.
func next[E mcs.Event](ctx context.Context, t *testing.T, u *mcs.User) E {
	t.Helper()
	for {
		event, err := u.Receive(ctx)
		if err != nil {
			t.Fatalf("waiting for a %T: %v", *new(E), err)
		}
		if e, ok := event.(E); ok {
			return e
		}
	}
}
