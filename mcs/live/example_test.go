package live_test

import (
	"context"
	"fmt"

	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A camera sends three frames to a screen. Both are on a provider in this program. Programs
// on other hosts would name their gateways in the ClientConfig.
func Example() {
	ctx := context.Background()
	provider := mcs.NewProvider(mcs.Config{})
	defer provider.Close(ctx)
	domain, err := provider.AddDomain(mcs.DomainConfig{Name: "studio"})
	check(err)
	client := mcs.ClientConfig{Attach: domain.Attach}

	camera, err := live.Open(live.Config{Client: client, Channel: 30, SendOnly: true})
	check(err)
	defer camera.Close(ctx)
	screen, err := live.Open(live.Config{Client: client, Channel: 30})
	check(err)
	defer screen.Close(ctx)

	for frames := 0; frames < 3; {
		event, err := screen.Receive(ctx)
		check(err)
		switch e := event.(type) {
		case *live.Other:
			if _, joined := e.Event.(*mcs.Connected); joined {
				for i := range 3 {
					check(camera.Send(fmt.Appendf(nil, "frame %d", i)))
				}
			}
		case *live.Message:
			fmt.Printf("%s\n", e.Data)
			frames++
		case *live.Gap:
			fmt.Println("missed", e.Messages)
			frames += e.Messages
		}
	}
	// Output:
	// frame 0
	// frame 1
	// frame 2
}
