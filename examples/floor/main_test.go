package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/mcs"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestSpeechesDoNotMix(t *testing.T) {
	const speakers, lines = 3, 200
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	p := mcs.NewProvider(mcs.Config{})
	defer p.Close(ctx)
	d := must(p.AddDomain(mcs.DomainConfig{Name: "hall"}))
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = p.Serve(ctx, ln) }()

	// The chair holds the floor until all have asked for it.
	chair := must(d.Attach(ctx))
	if err := chair.Join(ctx, hall); err != nil {
		t.Fatal(err)
	}
	if err := chair.Grab(ctx, floor); err != nil {
		t.Fatal(err)
	}
	var speech []string
	for i := range lines {
		speech = append(speech, fmt.Sprint(i))
	}
	var g errgroup.Group
	for range speakers {
		g.Go(func() error { return run(ctx, "t123://"+ln.Addr().String(), speech, io.Discard) })
	}
	var first mcs.UserID
	for asked := map[mcs.UserID]bool{}; len(asked) < speakers; {
		first = must(chair.Receive(ctx)).(*mcs.TokenWanted).User
		asked[first] = true
	}
	if err := chair.Give(ctx, floor, first); err != nil {
		t.Fatal(err)
	}

	speaking := first
	for heard := 0; heard < speakers*lines; {
		m, ok := must(chair.Receive(ctx)).(*mcs.Message)
		if !ok {
			continue
		}
		if heard > 0 && heard%lines == 0 {
			speaking = m.Sender
		}
		if m.Sender != speaking || string(m.Data) != speech[heard%lines] {
			t.Fatalf("message %d is %q from user %d, while user %d has the floor", heard, m.Data, m.Sender, speaking)
		}
		heard++
	}
	if err := g.Wait(); err != nil {
		t.Error(err)
	}
}
