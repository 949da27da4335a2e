package mcs_test

import (
	"context"
	"fmt"
	"net"

	"github.com/mapgw/mapgw/mcs"
)

// startGateway hosts a domain on loopback.
func startGateway(ctx context.Context) (*mcs.Provider, string) {
	p := mcs.NewProvider(mcs.Config{})
	_, err := p.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	go func() { check(p.Serve(ctx, ln)) }()
	return p, "t123://" + ln.Addr().String()
}

// A client loses its gateway, and goes on at the other.
func ExampleClient() {
	ctx := context.Background()
	gateways := map[string]*mcs.Provider{}
	cfg := mcs.ClientConfig{Channels: []mcs.ChannelID{7}}
	for range 2 {
		p, address := startGateway(ctx)
		defer p.Close(ctx)
		gateways[address] = p
		cfg.Gateways = append(cfg.Gateways, address)
	}

	client, err := mcs.NewClient(cfg)
	check(err)
	defer client.Close(ctx)

	var gateway *mcs.Provider
	for breaks := 0; breaks < 2; {
		event, err := client.Receive(ctx)
		check(err)
		switch e := event.(type) {
		case *mcs.Connected:
			// This is the place to grab tokens, and to ask the others for what was missed.
			fmt.Println("connected")
			gateway = gateways[e.Gateway.String()]
			check(e.User.Send(ctx, 7, []byte("hello"), mcs.Uniform))
		case *mcs.Message:
			fmt.Printf("%s\n", e.Data)
			check(gateway.Close(ctx))
		case *mcs.Break:
			fmt.Println("break")
			breaks++
		}
	}
	// Output:
	// connected
	// hello
	// break
	// connected
	// hello
	// break
}
