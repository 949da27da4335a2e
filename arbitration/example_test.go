package arbitration_test

import (
	"fmt"

	"github.com/mapgw/mapgw/arbitration"
)

// A caller with jumbo frames meets a node on an ordinary LAN.
func ExampleAnswer() {
	offered := []arbitration.Entry{
		{ID: "tcp", Type: arbitration.ReliableUnicast, MaxPayload: 16384},
		{ID: "groups", Type: arbitration.ReliableMulticast, MaxPayload: 8948},
	}
	supported := []arbitration.Entry{
		{ID: "tcp", Type: arbitration.ReliableUnicast, MaxPayload: 16384},
		{ID: "groups", Type: arbitration.ReliableMulticast, MaxPayload: 1448},
	}
	choice, err := arbitration.Answer(supported, offered)
	if err != nil {
		panic(err)
	}
	for _, e := range choice {
		fmt.Println(e.ID, e.MaxPayload)
	}
	fmt.Println(arbitration.Verify(offered, choice))
	// Output:
	// tcp 1448
	// groups 1448
	// <nil>
}
