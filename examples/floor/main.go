// Floor gives a speech on channel 2, with token 1 as the floor: it waits until it
// holds the token, speaks, and passes the token to someone who asked for it. Run
// several at once, and no speech interrupts another.
//
//	go run ./examples/floor t123://127.0.0.1 "first line" "second line"
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

const (
	floor mcs.TokenID   = 1
	hall  mcs.ChannelID = 2
)

func main() {
	if len(os.Args) < 3 {
		fmt.Fprintln(os.Stderr, "usage: floor ADDRESS LINE...")
		os.Exit(2)
	}
	if err := run(context.Background(), os.Args[1], os.Args[2:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, address string, speech []string, out io.Writer) (err error) {
	u, err := mcs.Dial(ctx, address)
	if err != nil {
		return err
	}
	// Detaching releases the token, if no one has taken it.
	defer func() { err = errors.Join(err, u.Close(ctx)) }()
	if err := u.Join(ctx, hall); err != nil {
		return err
	}
	s := speaker{User: u, out: out}
	if err := s.takeFloor(ctx); err != nil {
		return err
	}
	for _, line := range speech {
		if err := u.Send(ctx, hall, []byte(line), mcs.Uniform); err != nil {
			return err
		}
	}
	// Token requests can overtake data, so the speech must be through first.
	if err := u.Flush(ctx); err != nil {
		return err
	}
	return s.passFloor(ctx)
}

type speaker struct {
	*mcs.User
	out     io.Writer
	holding bool
	askers  []mcs.UserID
}

// takeFloor grabs the token, or asks for it until it is given or falls free.
func (s *speaker) takeFloor(ctx context.Context) error {
	for !s.holding {
		if err := s.Grab(ctx, floor); !errors.Is(err, mcs.ErrTokenNotAvailable) {
			return err
		}
		if err := s.Please(ctx, floor); err != nil {
			return err
		}
		// A plea reaches only the present holder, so it is worth repeating.
		again, cancel := context.WithTimeout(ctx, time.Second)
		var err error
		for err == nil && !s.holding {
			err = s.listen(ctx, again)
		}
		cancel()
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
	}
	return nil
}

// passFloor offers the token to those who asked, until one takes it.
func (s *speaker) passFloor(ctx context.Context) error {
	for s.Ready() {
		if err := s.listen(ctx, ctx); err != nil {
			return err
		}
	}
	for _, next := range s.askers {
		err := s.Give(ctx, floor, next)
		if !errors.Is(err, mcs.ErrNoSuchUser) && !errors.Is(err, mcs.ErrUserRejected) {
			return err
		}
	}
	return nil
}

// listen handles one event, if it comes before wait ends.
func (s *speaker) listen(ctx, wait context.Context) error {
	e, err := s.Receive(wait)
	switch e := e.(type) {
	case *mcs.Message:
		fmt.Fprintf(s.out, "user %d: %q\n", e.Sender, e.Data)
	case *mcs.TokenWanted:
		s.askers = append(s.askers, e.User)
	case *mcs.TokenOffered:
		s.holding = true
		return s.Accept(ctx, e.Token)
	}
	return err
}
