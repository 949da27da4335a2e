package systemd_test

import (
	"context"
	"fmt"

	"github.com/mapgw/mapgw/systemd"
)

// The same code runs under systemd and outside it.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() {
		// A real check would make a round trip through the service's main loop.
		done <- systemd.Watchdog(ctx, func(context.Context) error { return nil })
	}()
	fmt.Println(systemd.Ready("serving"))

	fmt.Println(systemd.Stopping())
	stop()
	fmt.Println(<-done)
	// Output:
	// <nil>
	// <nil>
	// <nil>
}
