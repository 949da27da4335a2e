package mapnet_test

import (
	"context"
	"fmt"
	"net"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// startGateway serves one domain over MAP on loopback.
func startGateway(ctx context.Context) (address string, stop func()) {
	provider := mcs.NewProvider(mcs.Config{})
	_, err := provider.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)
	node, err := mapnet.NewNode(mapnet.Config{})
	check(err)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	go func() { check(node.Serve(ctx, provider, ln)) }()
	return "map://" + ln.Addr().String() + "/ops", func() {
		check(provider.Close(ctx))
		check(node.Close())
	}
}

// Two programs join a conference as nodes of its multicast island.
func ExampleDial() {
	ctx := context.Background()
	address, stop := startGateway(ctx)
	defer stop()

	listener, err := mapnet.Dial(ctx, address, mapnet.Config{})
	check(err)
	defer listener.Close(ctx)
	check(listener.Join(ctx, 7))

	speaker, err := mapnet.Dial(ctx, address, mapnet.Config{})
	check(err)
	check(speaker.Send(ctx, 7, []byte("hello, island")))
	check(speaker.Close(ctx)) // It returns once every receiver has the message.

	event, err := listener.Receive(ctx)
	check(err)
	fmt.Printf("%s\n", event.(*mcs.Message).Data)
	// Output: hello, island
}

// A provider hosts a domain of its own, and merges it into a gateway's over MAP.
func ExampleNode() {
	ctx := context.Background()
	address, stop := startGateway(ctx)
	defer stop()

	node, err := mapnet.NewNode(mapnet.Config{})
	check(err)
	defer node.Close()
	provider := mcs.NewProvider(mcs.Config{})
	defer provider.Close(ctx)
	domain, err := provider.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)

	uplink, err := mcs.ParseAddress(address)
	check(err)
	_, err = domain.Connect(ctx, uplink.HostPort, mcs.Call{Selector: uplink.Domain, Transport: node})
	check(err)

	status, err := node.Status(ctx, domain)
	check(err)
	fmt.Println(status.Peers[0].Interface, status.Peers[0].Upward)
	// Output: lo true
}
