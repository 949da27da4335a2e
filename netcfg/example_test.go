package netcfg_test

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/mapgw/mapgw/netcfg"
)

// The local address of a connection tells which interface leads to its peer.
func ExampleByAddress() {
	ifi, err := netcfg.ByAddress(netip.MustParseAddr("127.0.0.2"))
	if err != nil {
		panic(err)
	}
	fmt.Println(ifi.Name)
	// Output: lo
}

func ExampleChoose() {
	c, err := netcfg.Choose(context.Background(), "", []string{"127.0.0.1:1504"})
	if err != nil {
		panic(err)
	}
	fmt.Printf("%s: %s\n", c.Interface.Name, c.Why)
	// Output: lo: it holds the listed address 127.0.0.1
}

// Waiting for an interface takes no polling, and misses no change.
func ExampleWatch() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	netcfg.Watch(ctx, func() {
		if netcfg.Usable("lo") == nil {
			fmt.Println("lo is ready")
			stop()
		}
	})
	// Output: lo is ready
}

func ExampleManage() {
	m, err := netcfg.Manage(netcfg.Plan{Interface: "lo", Join: []netip.Addr{netip.MustParseAddr("239.192.0.1")}})
	if err != nil {
		panic(err)
	}
	defer m.Close()
	fmt.Println(len(m.Problems()), "problems")
	// Output: 0 problems
}
