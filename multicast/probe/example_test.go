package probe_test

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/mapgw/mapgw/multicast/probe"
)

// Two agents on loopback, with a loop for a flood.
func Example() {
	agents := map[string]*probe.Agent{}
	flood := func(message []byte) {
		for name, a := range agents {
			a.Deliver(message, func() probe.Node { return probe.Node{Name: name, Interfaces: []string{"lo"}, Neighbours: 1} })
		}
	}
	agents["a"], agents["b"] = probe.NewAgent(flood), probe.NewAgent(flood)
	defer agents["a"].Close()
	defer agents["b"].Close()

	group := netip.MustParseAddrPort("239.192.7.7:1504")
	result, err := agents["a"].Ask(context.Background(), group, group.Addr())
	if err != nil {
		panic(err)
	}
	for _, p := range result.Paths {
		fmt.Println(p.From, "to", p.To, p.Verdict)
	}
	// Output:
	// a to b ok
	// b to a ok
}
