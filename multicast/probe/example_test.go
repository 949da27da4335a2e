package probe_test

import (
	"context"
	"fmt"
	"net"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast/probe"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A gateway on loopback tests the paths between itself and a program that has joined it.
func Example() {
	ctx := context.Background()
	node, err := mapnet.NewNode(mapnet.Config{Name: "gateway"})
	check(err)
	defer node.Close()
	provider := mcs.NewProvider(mcs.Config{})
	defer provider.Close(ctx)
	domain, err := provider.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	go func() { check(node.Serve(ctx, provider, ln)) }()

	user, err := mapnet.Dial(ctx, "map://"+ln.Addr().String()+"/ops", mapnet.Config{Name: "program"})
	check(err)
	defer user.Close(ctx)

	result, err := node.Probe(ctx, domain)
	check(err)
	for _, s := range result.Stations {
		fmt.Println(s.Name, "on", s.Interface)
	}
	for _, p := range result.Paths {
		if p.Verdict != probe.Good {
			fmt.Println("from", p.From, "to", p.To, "it is", p.Verdict)
		}
	}
	// Output:
	// gateway on lo
	// program on lo
}
