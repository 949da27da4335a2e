package netcfg_test

import (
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
