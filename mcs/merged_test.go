package mcs_test

import (
	"testing"

	"github.com/mapgw/mapgw/mcs"
)

func TestConnectReturnsOnceMerged(t *testing.T) {
	for name, downward := range map[string]bool{"upward": false, "downward": true} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			for range 20 {
				top := b.node(mcs.Config{}, mcs.DomainConfig{LastID: 2000})
				lower := b.node(mcs.Config{}, mcs.DomainConfig{FirstID: 2001, AcceptHigher: true})
				from, to := top.attach(), lower.attach(7)
				b.ok(to.Grab(b.ctx, 1))
				if downward {
					must(top.Connect(b.ctx, lower.addr, mcs.Call{Downward: true}))
				} else {
					must(lower.Connect(b.ctx, top.addr, mcs.Call{}))
				}
				b.ok(from.Send(b.ctx, 7, []byte("at once")))
				b.eventually("the top knows the channel", func() bool { return top.status().Channels == 1 })
				b.ok(from.Send(b.ctx, 7, []byte("later")))
				b.hears(to, "at once")
			}
		})
	}
}
