package live_test

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const channel = 30

// inDomain runs a test on virtual time, with a domain of its own.
func inDomain(t *testing.T, cfg mcs.DomainConfig, test func(*testing.T, *mcs.Domain)) {
	synctest.Test(t, func(t *testing.T) {
		p := mcs.NewProvider(mcs.Config{})
		t.Cleanup(func() { _ = p.Close(context.Background()) })
		cfg.Name = "test"
		d, err := p.AddDomain(cfg)
		if err != nil {
			t.Fatal(err)
		}
		test(t, d)
	})
}

func open(t *testing.T, d *mcs.Domain) (*live.Channel, *mcs.User) {
	t.Helper()
	c, err := live.Open(live.Config{Client: mcs.ClientConfig{Attach: d.Attach}, Channel: channel})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close(context.Background()) })
	return c, next[*live.Other](t, c).Event.(*mcs.Connected).User
}

// next returns the next event of one type.
func next[E live.Event](t *testing.T, c *live.Channel) E {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for {
		event, err := c.Receive(ctx)
		if err != nil {
			t.Fatal(err)
		}
		if e, ok := event.(E); ok {
			return e
		}
	}
}

func send(t *testing.T, c *live.Channel, data []byte) {
	t.Helper()
	if err := c.Send(data); err != nil {
		t.Fatal(err)
	}
}

func TestSendersShareAChannelInEveryVersion(t *testing.T) {
	for _, version := range []int{2, 3} {
		only := mcs.Parameters{Version: version}
		inDomain(t, mcs.DomainConfig{Target: only, Maximum: only}, func(t *testing.T, d *mcs.Domain) {
			receiver, _ := open(t, d)
			streams := map[live.StreamID]bool{}
			for _, size := range []int{0, 1, live.MaxMessageSize} {
				sender, user := open(t, d)
				want := bytes.Repeat([]byte{7}, size)
				send(t, sender, want)
				m := next[*live.Message](t, receiver)
				if !bytes.Equal(m.Data, want) || m.Sender != user.ID() || streams[m.Stream] {
					t.Errorf("got %d bytes from user %d, want %d from %d in a new stream", len(m.Data), m.Sender, size, user.ID())
				}
				streams[m.Stream] = true
			}
		})
	}
}

func TestProgramThatFallsBehindLosesTheOldest(t *testing.T) {
	inDomain(t, mcs.DomainConfig{}, func(t *testing.T, d *mcs.Domain) {
		sender, user := open(t, d)
		slow, _ := open(t, d)
		if err := user.Send(t.Context(), channel, []byte("reliable")); err != nil {
			t.Fatal(err)
		}
		const messages = 40
		for i := range messages {
			send(t, sender, bytes.Repeat([]byte{byte(i)}, 512<<10))
			synctest.Wait()
		}
		if m := next[*live.Other](t, slow).Event.(*mcs.Message); string(m.Data) != "reliable" {
			t.Errorf("got %q", m.Data)
		}
		gap := next[*live.Gap](t, slow)
		for i := gap.Messages; i < messages; i++ {
			if m := next[*live.Message](t, slow); m.Data[0] != byte(i) {
				t.Fatalf("message %d came in place of %d", m.Data[0], i)
			}
		}
		if s := slow.Stats(); s.Dropped != uint64(gap.Messages) || s.Dropped+s.Received != messages || s.Senders != 1 {
			t.Errorf("after a gap of %d: %+v", gap.Messages, s)
		}
	})
}

func TestBreakAtEitherEndLosesNothing(t *testing.T) {
	inDomain(t, mcs.DomainConfig{}, func(t *testing.T, d *mcs.Domain) {
		sender, senderUser := open(t, d)
		receiver, receiverUser := open(t, d)
		send(t, sender, []byte("before"))
		first := next[*live.Message](t, receiver)
		for _, user := range []*mcs.User{senderUser, receiverUser} {
			if err := user.Close(t.Context()); err != nil {
				t.Fatal(err)
			}
			send(t, sender, []byte("during"))
			if m := next[*live.Message](t, receiver); string(m.Data) != "during" || m.Stream != first.Stream {
				t.Errorf("got %q in stream %d, after stream %d", m.Data, m.Stream, first.Stream)
			}
		}
	})
}

func TestErrors(t *testing.T) {
	inDomain(t, mcs.DomainConfig{}, func(t *testing.T, d *mcs.Domain) {
		client := mcs.ClientConfig{Attach: d.Attach}
		for _, cfg := range []live.Config{{Client: client}, {Channel: channel}, {Client: client, Channel: channel, Deadline: -1}} {
			if _, err := live.Open(cfg); err == nil {
				t.Errorf("%+v is accepted", cfg)
			}
		}
		c, _ := open(t, d)
		if c.Send(make([]byte, live.MaxMessageSize+1)) == nil {
			t.Error("a message above the limit is accepted")
		}
		if err := c.Close(t.Context()); err != nil {
			t.Fatal(err)
		}
		if _, err := c.Receive(t.Context()); !errors.Is(err, mcs.ErrClosed) || !errors.Is(c.Send(nil), mcs.ErrClosed) {
			t.Errorf("after Close: %v, %v", err, c.Send(nil))
		}
	})
}
