package main

import (
	"bufio"
	"context"
	"log" //nolint:depguard // a program this small needs no more
	"os"

	"github.com/mapgw/mapgw/mcs"
)

func main() {
	ctx := context.Background()
	u, err := mcs.Dial(ctx, os.Args[len(os.Args)-1])
	if err != nil {
		log.Fatal(err)
	}
	err = u.Join(ctx, 1)
	go func() {
		for in := bufio.NewScanner(os.Stdin); in.Scan(); {
			_ = u.Send(ctx, 1, in.Bytes(), mcs.Uniform) // if this fails, so does Receive
		}
	}()
	for e := mcs.Event(nil); err == nil; e, err = u.Receive(ctx) {
		if m, ok := e.(*mcs.Message); ok {
			log.Printf("user %d: %q", m.Sender, m.Data)
		}
	}
	log.Fatal(err)
}
