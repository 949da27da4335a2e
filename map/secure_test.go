package mapnet_test

import (
	"context"
	"errors"
	"net"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func TestAKeyedCallNeedsOnlyItsAllowanceAndAKey(t *testing.T) {
	b := newBench(t)
	keys := must(mapnet.ParseKeys([]byte(mapnet.GenerateKey())))
	node := must(mapnet.NewNode(mapnet.Config{Keys: keys}))
	defer node.Close()
	provider := mcs.NewProvider(mcs.Config{MaxHandshakeMemory: 1})
	defer provider.Close(context.Background())
	must(provider.AddDomain(mcs.DomainConfig{Name: "ops"}))
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = node.Serve(b.ctx, provider, ln) }()

	call := func(keys *mapnet.Keys, userData int) error {
		caller := must(mapnet.NewNode(mapnet.Config{Keys: keys}))
		defer caller.Close()
		u, err := mcs.Dial(b.ctx, "map://"+ln.Addr().String(), mcs.WithTransport(caller), mcs.WithUserData(make([]byte, userData)))
		if err != nil {
			return err
		}
		return u.Close(b.ctx)
	}
	b.ok(call(keys, 500))
	if call(keys, 5000) == nil {
		t.Error("a call got past its allowance")
	}
	if err := call(nil, 0); !errors.Is(err, mapnet.ErrKey) {
		t.Errorf("a call with no key got %v", err)
	}
}
