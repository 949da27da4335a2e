package mcs_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/mapgw/mapgw/mcs"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// One user attaches at a provider, and another dials it.
func Example() {
	ctx := context.Background()
	p := mcs.NewProvider(mcs.Config{})
	defer p.Close(ctx)
	d, err := p.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	go func() { check(p.Serve(ctx, ln)) }()

	listener, err := d.Attach(ctx)
	check(err)
	check(listener.Join(ctx, 7))

	speaker, err := mcs.Dial(ctx, "t123://"+ln.Addr().String()+"/ops")
	check(err)
	check(speaker.Send(ctx, 7, []byte("hello"), mcs.Low))
	check(speaker.Close(ctx))

	for range 2 {
		e, err := listener.Receive(ctx)
		check(err)
		switch e := e.(type) {
		case *mcs.Message:
			fmt.Printf("%s, at %v priority\n", e.Data, e.Priority)
		case *mcs.Detached:
			fmt.Println("the speaker left:", e.Reason)
		}
	}
	// Output:
	// hello, at low priority
	// the speaker left: rn-user-requested
}

// A fast receiver takes its messages in batches, and copies what it wants to keep.
func ExampleUser_ReceiveBatch() {
	ctx := context.Background()
	p := mcs.NewProvider(mcs.Config{})
	defer p.Close(ctx)
	d, err := p.AddDomain(mcs.DomainConfig{})
	check(err)
	u, err := d.Attach(ctx)
	check(err)
	for _, word := range []string{"one ", "two ", "three."} {
		check(u.Send(ctx, u.ID().Channel(), []byte(word), mcs.Uniform))
	}

	var text []byte
	for !bytes.HasSuffix(text, []byte(".")) {
		events, err := u.ReceiveBatch(ctx)
		check(err)
		for _, e := range events {
			if m, ok := e.(*mcs.Message); ok {
				text = append(text, m.Data...)
			}
		}
	}
	fmt.Printf("%s\n", text)
	// Output: one two three.
}

// A provider judges each call by its user data.
func ExampleConfig() {
	ctx := context.Background()
	p := mcs.NewProvider(mcs.Config{
		Accept: func(_ context.Context, call mcs.Incoming) ([]byte, error) {
			if string(call.UserData) != "app/2" {
				return []byte("please upgrade"), mcs.ErrUserRejected
			}
			return nil, nil
		},
	})
	defer p.Close(ctx)
	_, err := p.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	go func() { check(p.Serve(ctx, ln)) }()

	_, err = mcs.Dial(ctx, "t123://"+ln.Addr().String(), mcs.WithUserData([]byte("app/1")))
	if refused, ok := errors.AsType[*mcs.RefusedError](err); ok {
		fmt.Printf("%v: %s\n", refused.Result, refused.UserData)
	}
	// Output: rt-user-rejected: please upgrade
}

func ExampleUser_Convene() {
	ctx := context.Background()
	p := mcs.NewProvider(mcs.Config{})
	defer p.Close(ctx)
	d, err := p.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)
	manager, err := d.Attach(ctx)
	check(err)
	guest, err := d.Attach(ctx)
	check(err)

	ch, err := manager.Convene(ctx)
	check(err)
	fmt.Println("kept out:", errors.Is(guest.Join(ctx, ch), mcs.ErrNotAdmitted))

	check(manager.Admit(ctx, ch, guest.ID()))
	e, err := guest.Receive(ctx)
	check(err)
	fmt.Println("joined:", guest.Join(ctx, e.(*mcs.Admitted).Channel) == nil)
	// Output:
	// kept out: true
	// joined: true
}

func ExampleUser_Grab() {
	ctx := context.Background()
	p := mcs.NewProvider(mcs.Config{})
	defer p.Close(ctx)
	d, err := p.AddDomain(mcs.DomainConfig{Name: "ops"})
	check(err)
	first, err := d.Attach(ctx)
	check(err)
	second, err := d.Attach(ctx)
	check(err)

	const lock mcs.TokenID = 1
	check(first.Grab(ctx, lock))
	fmt.Println(second.Grab(ctx, lock))
	check(first.Release(ctx, lock))
	fmt.Println(second.Grab(ctx, lock))
	// Output:
	// grab token 1: rt-token-not-available
	// <nil>
}
