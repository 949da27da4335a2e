package mcs_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

func TestSelectors(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{}, mcs.DomainConfig{Name: "first"})
	second := must(n.provider.AddDomain(mcs.DomainConfig{Name: "second", Selectors: []string{"\x01"}}))
	for _, path := range []string{"", "/first", "/second", "/%01", "/second"} {
		b.joined(must(mcs.Dial(b.ctx, "t123://"+n.addr+path)), nil)
	}
	if got := [2]int{n.status().Users, must(second.Status(b.ctx)).Users}; got != [2]int{2, 3} {
		t.Errorf("users by domain: %v, want [2 3]", got)
	}

	_, err := mcs.Dial(b.ctx, "t123://"+n.addr+"/no%0Aline%1B")
	b.is(err, mcs.ErrNoSuchDomain)
	n.logs("call refused", "peer=127.0.0.1:", `no\\nline\\x1b`)

	if _, err := n.provider.AddDomain(mcs.DomainConfig{Name: "third", Selectors: []string{"first"}}); err == nil {
		t.Error("two domains share a selector")
	}
}

func TestAcceptHook(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{Accept: func(_ context.Context, c mcs.Incoming) ([]byte, error) {
		switch string(c.UserData) {
		case "friend":
			return fmt.Appendf(nil, "%s %s %s", c.Domain, c.Scheme, c.CallingSelector), nil
		case "crowd":
			return nil, fmt.Errorf("full: %w", mcs.ErrTooManyUsers)
		case "verbose":
			return make([]byte, 70000), nil
		}
		return []byte("go away"), errors.New("a stranger")
	}}, mcs.DomainConfig{Name: "club"})
	call := func(data string) (*mcs.Connection, error) {
		return b.top().Connect(b.ctx, n.addr, mcs.Call{UserData: []byte(data), CallingSelector: "me"})
	}

	if got := string(must(call("friend")).UserData()); got != "club t123 me" {
		t.Errorf("the answer holds %q", got)
	}
	_, err := call("stranger")
	b.is(err, mcs.ErrUserRejected)
	if refused, _ := errors.AsType[*mcs.RefusedError](err); string(refused.UserData) != "go away" {
		t.Errorf("the refusal holds %q", refused.UserData)
	}
	_, err = call("crowd")
	b.is(err, mcs.ErrTooManyUsers)
	_, err = call("verbose") // would need two TPDUs
	b.is(err, mcs.ErrUnspecifiedFailure)
}

func TestParametersFreezeAndThaw(t *testing.T) {
	b := newBench(t)
	n := b.top()
	narrow := mcs.DomainConfig{Maximum: mcs.Parameters{Priorities: 1}}
	u := n.attach()
	_, err := b.node(mcs.Config{}, narrow).Connect(b.ctx, n.addr, mcs.Call{})
	b.is(err, mcs.ErrParametersUnacceptable)
	b.ok(u.Close(b.ctx))
	if got := n.child(mcs.Config{}, narrow).status().Parameters.Priorities; got != 1 {
		t.Errorf("%d priorities, want 1", got)
	}
}

func TestMerge(t *testing.T) {
	for _, downward := range []bool{false, true} {
		t.Run(fmt.Sprint("downward=", downward), func(t *testing.T) {
			b := newBench(t)
			upper := b.node(mcs.Config{}, mcs.DomainConfig{FirstID: 2000, LastID: 2999})
			lower := b.node(mcs.Config{}, mcs.DomainConfig{FirstID: 3000, LastID: 3999, AcceptHigher: true})
			above, below, rival := upper.attach(7), lower.dial(7), lower.dial()
			b.ok(above.Grab(b.ctx, 1))
			b.ok(rival.Grab(b.ctx, 1))
			b.ok(below.Grab(b.ctx, 2))

			if downward {
				must(upper.Connect(b.ctx, lower.addr, mcs.Call{Downward: true}))
			} else {
				must(lower.Connect(b.ctx, upper.addr, mcs.Call{}))
			}
			b.is(b.end(rival), mcs.ReasonTokenPurged)
			b.ok(below.Send(b.ctx, 7, []byte("up")))
			b.hears(above, "up")
			b.ok(above.Send(b.ctx, 7, []byte("down")))
			b.hears(below, "down")
			b.is(above.Grab(b.ctx, 2), mcs.ErrTokenNotAvailable)
			if !upper.status().Top || lower.status().Top {
				t.Error("the wrong provider is the top")
			}
		})
	}
}

func TestHierarchyIsKept(t *testing.T) {
	b := newBench(t)
	top, other := b.top(), b.top()
	lower := top.child(mcs.Config{}, mcs.DomainConfig{})
	_, err := lower.Connect(b.ctx, other.addr, mcs.Call{})
	b.is(err, mcs.ErrDomainNotHierarchical)
	_, err = other.Connect(b.ctx, top.addr, mcs.Call{Downward: true})
	if _, refused := errors.AsType[*mcs.RefusedError](err); !refused {
		t.Errorf("a higher caller got %v from a domain that accepts none", err)
	}
}

func TestAdditionalTCsNeedTheIDAndTheAddress(t *testing.T) {
	b := newBench(t)
	n := b.top()
	id := b.rawTC(n.addr).exchange(offer()).(*mcspdu.ConnectResponse).CalledConnectID
	accepted := func(c *rawTC, id int, p mcspdu.Priority) bool {
		r := c.exchange(&mcspdu.ConnectAdditional{CalledConnectID: id, Priority: p})
		return r.(*mcspdu.ConnectResult).Result == mcspdu.ResultSuccessful
	}
	elsewhere := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	stranger := &rawTC{Conn: must(x224.Connect(b.socket(elsewhere.Dial("tcp", n.addr)))), b: b}
	if accepted(stranger, id, mcspdu.PriorityLow) {
		t.Error("another host took a TC")
	}
	if accepted(b.rawTC(n.addr), id^1, mcspdu.PriorityLow) || accepted(b.rawTC(n.addr), id, mcspdu.PriorityTop) {
		t.Error("a wrong id or priority took a TC")
	}
	if !accepted(b.rawTC(n.addr), id, mcspdu.PriorityLow) || accepted(b.rawTC(n.addr), id, mcspdu.PriorityLow) {
		t.Error("a priority must take exactly one TC")
	}
	if !accepted(b.rawTC(n.addr), id, mcspdu.PriorityHigh) || !accepted(b.rawTC(n.addr), id, mcspdu.PriorityMedium) {
		t.Error("TCs may come in any order")
	}
	b.eventually("the connection is up", func() bool { return len(n.status().Connections) == 1 })
}

func TestSilenceEndsAHandshake(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{HandshakeTimeout: 50 * time.Millisecond}, mcs.DomainConfig{})
	c := b.socket(net.Dial("tcp", n.addr))
	must(io.ReadAll(c))
	n.logs(c.LocalAddr().String(), "set-up took over 50ms")

	mute := b.listen()
	defer mute.Close()
	_, err := n.Connect(b.ctx, mute.Addr().String(), mcs.Call{})
	b.is(err, context.DeadlineExceeded)
}

func TestMalformedInputEndsOnlyItsConnection(t *testing.T) {
	for name, c := range map[string]struct {
		send func(*terminal)
		want mcspdu.Diagnostic
	}{
		"encoding": {func(t *terminal) { t.tcs[0].write([]byte{0xff, 0xff}) }, mcspdu.DiagnosticInvalidPEREncoding},
		"truncated data": {func(t *terminal) {
			t.tcs[1].write(t.message(7, mcspdu.PriorityHigh, []byte("abcdef"))[:9])
		}, mcspdu.DiagnosticInvalidPEREncoding},
		"framing": {func(t *terminal) {
			must(t.tcs[0].NetConn().Write([]byte("not a TPKT at all")))
		}, mcspdu.DiagnosticInvalidPEREncoding},
		"oversize": {func(t *terminal) {
			t.tcs[0].write(t.message(7, mcspdu.PriorityTop, make([]byte, 40000)))
		}, mcspdu.DiagnosticInvalidPEREncoding},
		"with a megabyte behind it": {func(t *terminal) {
			t.tcs[0].write([]byte{0xff, 0xff}, make([]byte, 1<<20))
		}, mcspdu.DiagnosticInvalidPEREncoding},
		"data on the wrong TC": {func(t *terminal) {
			t.tcs[0].write(t.message(7, mcspdu.PriorityLow, []byte("x")))
		}, mcspdu.DiagnosticWrongTransportPriority},
		"control on the wrong TC": {func(t *terminal) {
			t.tcs[2].write(encode(&mcspdu.AttachUserRequest{}))
		}, mcspdu.DiagnosticWrongTransportPriority},
		"wrong direction": {func(t *terminal) {
			t.tcs[0].write(encode(&mcspdu.PlumbDomainIndication{HeightLimit: 3}))
		}, mcspdu.DiagnosticForbiddenPDUUpward},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			n := b.top()
			listener, speaker, bad := n.attach(7), n.dial(), n.terminal()
			c.send(bad)
			if got := await[*mcspdu.RejectMCSPDUUltimatum](bad.tcs[0]); got.Diagnostic != c.want || len(got.InitialOctets) == 0 {
				t.Errorf("got %v with octets %.8x, want %v", got.Diagnostic, got.InitialOctets, c.want)
			}
			await[*mcspdu.DisconnectProviderUltimatum](bad.tcs[0])
			for _, tc := range bad.tcs {
				_, err := tc.next()
				b.is(err, io.EOF)
			}
			n.logs("level=WARN", bad.tcs[0].addr(), c.want.String())
			b.ok(speaker.Send(b.ctx, 7, []byte("still here")))
			b.hears(listener, "still here")
		})
	}
}

func TestMalformedConnectPDU(t *testing.T) {
	b := newBench(t)
	n := b.top()
	c := b.rawTC(n.addr)
	c.write([]byte{0x7f, 0x65, 0x05, 0x01})
	if cr := must(mcspdu.DecodeConnect(must(c.next()))).(*mcspdu.ConnectResponse); cr.Result == mcspdu.ResultSuccessful {
		t.Error("the call was accepted")
	}
	n.logs(c.addr(), "dc-invalid-BER-encoding")

	garbage := b.socket(net.Dial("tcp", n.addr))
	must(io.WriteString(garbage, strings.Repeat("not X.224", 10000)))
	must(io.ReadAll(garbage)) // ends with no reset
	n.logs("call failed", garbage.LocalAddr().String())
}

func TestParseAddress(t *testing.T) {
	for in, want := range map[string]mcs.Address{
		"t123://gw":                {Scheme: "t123", HostPort: "gw:1503"},
		"map://192.0.2.1/ops":      {Scheme: "map", HostPort: "192.0.2.1:1504", Domain: "ops"},
		"T123://[::1]:9/":          {Scheme: "t123", HostPort: "[::1]:9"},
		"map://[fe80::1%eth0]/%01": {Scheme: "map", HostPort: "[fe80::1%eth0]:1504", Domain: "\x01"},
	} {
		if got, err := mcs.ParseAddress(in); got != want {
			t.Errorf("%s: got %+v (%v)", in, got, err)
		}
		if got, err := mcs.ParseAddress(want.String()); got != want {
			t.Errorf("%s: got %+v (%v)", want, got, err)
		}
	}
	for in, want := range map[string]string{
		"gw:1503":         "want t123://",
		"http://gw":       "want t123://",
		"t123://":         "host is missing",
		"t123://::1":      "brackets",
		"t123://gw:70000": "port",
		"t123://me@gw":    "not a host name",
		"map://[gw]":      "not an IP address",
		"map://gw/%zz":    "escape",
	} {
		if _, err := mcs.ParseAddress(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", in, err, want)
		}
	}
	if _, err := mcs.Dial(t.Context(), "map://127.0.0.1"); err == nil || !strings.Contains(err.Error(), "WithTransport") {
		t.Errorf("map:// with no transport: %v", err)
	}
}
