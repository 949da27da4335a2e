package mapnet_test

import (
	"net"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// BenchmarkOneMessageAtATime sends from a terminal through its gateway to a MAP node, so
// that each message is a batch and a datagram of its own. All three count towards allocs/op.
func BenchmarkOneMessageAtATime(b *testing.B) {
	ctx := b.Context()
	ok := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	node, p := must(mapnet.NewNode(mapnet.Config{})), mcs.NewProvider(mcs.Config{})
	defer node.Close()
	defer p.Close(ctx)
	must(p.AddDomain(mcs.DomainConfig{}))
	terminals, nodes := must(net.Listen("tcp", "127.0.0.1:0")), must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = p.Serve(ctx, terminals) }()
	go func() { _ = node.Serve(ctx, p, nodes) }()
	from := must(mcs.Dial(ctx, "t123://"+terminals.Addr().String()))
	defer from.Close(ctx)
	to := must(mapnet.Dial(ctx, "map://"+nodes.Addr().String(), mapnet.Config{}))
	defer to.Close(ctx)
	ok(to.Join(ctx, 7))

	data := make([]byte, 100)
	b.ReportAllocs()
	for b.Loop() {
		ok(from.Send(ctx, 7, data))
		must(to.ReceiveBatch(ctx))
	}
}
