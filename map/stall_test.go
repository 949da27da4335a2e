package mapnet_test

import (
	"errors"
	"testing"
	"time"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// The middle provider reads ahead on its plain uplink, to show that it is not the slow one.
// What it reads piles up at another provider, beyond an island.
func TestSlowUserBeyondAnIslandIsDroppedAndNotTheProviderAboveIt(t *testing.T) {
	b := newBench(t)
	b.stallTimeout = 300 * time.Millisecond
	top, middle, leaf := b.site(mapnet.Config{UnicastOnly: true}), b.site(mapnet.Config{}), b.site(mapnet.Config{})
	middle.connect(top)
	leaf.connect(middle)
	sender, innocent, slow := must(top.attach()), must(leaf.attach()), must(leaf.attach(7))
	flood := later(func() (struct{}, error) {
		for message := make([]byte, 1000); ; {
			if err := sender.Send(b.ctx, 7, message); err != nil {
				return struct{}{}, err
			}
		}
	})
	var err error
	for err == nil && len(must(leaf.domain.Status(b.ctx)).Dropped) == 0 && len(leaf.peers()) > 0 {
		time.Sleep(20 * time.Millisecond)
		_, err = slow.Receive(b.ctx)
	}
	for err == nil {
		_, err = slow.Receive(b.ctx)
	}
	if !errors.Is(err, mcs.ErrStalled) {
		t.Errorf("the slow user's end: %v", err)
	}
	b.ok(innocent.Grab(b.ctx, 1))
	b.cancel()
	_, _ = flood() // It ends with the context.
}
