package multicast_test

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/mapgw/mapgw/multicast"
)

// An endpoint on loopback sends a burst to a group that it has joined.
func Example() {
	lo, err := net.InterfaceByName("lo")
	if err != nil {
		panic(err)
	}
	e, err := multicast.Open(multicast.Config{Interface: lo})
	if err != nil {
		panic(err)
	}
	defer e.Close()

	group := netip.MustParseAddrPort("239.192.0.1:4000")
	if err := e.Join(group); err != nil {
		panic(err)
	}
	if err := e.Send([]multicast.Burst{{To: group, Data: []byte("onetwogo"), Size: 3}}); err != nil {
		panic(err)
	}
	for n := 0; n < 3; {
		batch, err := e.Receive()
		if err != nil {
			panic(err)
		}
		for _, d := range batch {
			fmt.Printf("%s from %s\n", d.Data, d.From.Addr())
		}
		n += len(batch)
	}
	// Output:
	// one from 127.0.0.1
	// two from 127.0.0.1
	// go from 127.0.0.1
}
