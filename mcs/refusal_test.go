package mcs_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/transport/redial"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func (b *bench) says(err error, want string) {
	b.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		b.Fatalf("got error %v, want one with %q", err, want)
	}
}

func TestAURLServesWhereAHostAndPortDo(t *testing.T) {
	b := newBench(t)
	top := b.top()
	sales := must(top.provider.AddDomain(mcs.DomainConfig{Name: "sales"}))
	listener := b.joined(must(sales.Attach(b.ctx)), []mcs.ChannelID{7})
	url := top.url() + "/sales"

	below := b.top()
	_, err := below.Connect(b.ctx, url, mcs.Call{Selector: "ops"})
	b.says(err, `names a domain other than the selector, "ops"`)
	_, err = below.Connect(b.ctx, "map://"+top.addr, mcs.Call{})
	b.says(err, "needs a MAP node")
	must(below.Connect(b.ctx, url, mcs.Call{}))
	b.ok(below.attach().Send(b.ctx, 7, []byte("merged")))
	b.hears(listener, "merged")

	relay := b.node(mcs.Config{}, mcs.DomainConfig{Passthrough: &mcs.Passthrough{HostPort: url}})
	b.ok(relay.dial().Send(b.ctx, 7, []byte("passed through")))
	b.hears(listener, "passed through")
}

func TestARefusedCallIsExplainedInPlainWords(t *testing.T) {
	b := newBench(t)
	n := b.node(mcs.Config{Accept: func(_ context.Context, call mcs.Incoming) ([]byte, error) {
		return call.UserData, errors.New("no")
	}}, mcs.DomainConfig{})
	_, err := mcs.Dial(b.ctx, n.url()+"/sales")
	b.says(err, `connect to domain "sales" at `+n.addr+": call refused: the gateway hosts no such domain")
	b.is(err, mcs.ErrNoSuchDomain)
	_, err = mcs.Dial(b.ctx, n.url())
	b.says(err, "the gateway does not accept this caller")
	_, err = mcs.Dial(b.ctx, n.url(), mcs.WithUserData([]byte(redial.NoPlace)))
	b.says(err, "has found no place among its peers")
}

func TestAPortOfTheWrongKindIsNamed(t *testing.T) {
	b := newBench(t)
	n := b.top()
	keyed := mapnet.Config{Keys: must(mapnet.ParseKeys([]byte(mapnet.GenerateKey())))}
	tlsAddress, _ := n.serveTLS()
	for _, cfg := range []mapnet.Config{{}, keyed} {
		_, err := mapnet.Dial(b.ctx, "map://"+n.addr, cfg)
		b.says(err, "if that is a T.123 port, write t123://")
	}
	_, err := mapnet.Dial(b.ctx, strings.Replace(tlsAddress, "t123", "map", 1), keyed)
	b.says(err, "if that is a T.123 port, write t123://")
	_, err = mcs.Dial(b.ctx, strings.Replace(n.serveMAP(), "map", "t123", 1))
	b.says(err, "if that is a MAP port, write map://")
}
