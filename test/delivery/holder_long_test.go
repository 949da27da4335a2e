//go:build long

package delivery

import (
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/transport/x224"
	"github.com/mapgw/mapgw/mcs"
)

// pours sends on a channel until the test ends or a write fails.
func (s *stuckTerminal) pours(p mcs.Priority) {
	c := s.tcs[min(int(p), len(s.tcs)-1)].conn.NetConn()
	c.SetDeadline(time.Time{})
	framed := x224.AppendTSDU(nil, s.encode(&mcspdu.Data{
		Initiator: s.id, Channel: rig.Channel, Priority: mcspdu.Priority(p), Begin: true, End: true, UserData: make([]byte, 16000),
	}), x224.DefaultTPDUSize)
	s.t.Cleanup(func() { c.Close() })
	go func() {
		for {
			if _, err := c.Write(framed); err != nil {
				return
			}
		}
	}()
}

func (s *stuckTerminal) leaves() {
	s.tcs[0].write(s.encode(&mcspdu.ChannelLeaveRequest{Channels: []mcspdu.ChannelID{rig.Channel}}))
}

// reads takes the first octets at once, and the rest at a steady rate.
func (s *stuckTerminal) reads(p mcs.Priority, first int64, rate int) *atomic.Int64 {
	c := s.tcs[min(int(p), len(s.tcs)-1)].conn.NetConn()
	c.SetDeadline(time.Time{})
	s.t.Cleanup(func() { c.Close() })
	var got atomic.Int64
	go func() {
		n, err := io.CopyN(io.Discard, c, first)
		got.Add(n)
		for tick := time.Tick(100 * time.Millisecond); err == nil; <-tick {
			n, err = io.CopyN(io.Discard, c, int64(rate/10))
			got.Add(n)
		}
	}()
	return &got
}

func noDropsFor(t *testing.T, site *rig.Site, d time.Duration, got *atomic.Int64) {
	start, before := time.Now(), got.Load()
	for time.Since(start) < d {
		time.Sleep(2 * time.Second)
		for _, g := range site.Gateways {
			if drops := droppedAt(t, g); len(drops) > 0 {
				t.Fatalf("after %v, with %d octets read in that time, %s dropped %+v", time.Since(start), got.Load()-before, g.Name, drops)
			}
		}
	}
	t.Logf("kept; %d octets read", got.Load()-before)
}

func TestASteadyReaderBesideTokenHoldersIsKept(t *testing.T) {
	t.Parallel()
	for _, tokens := range []int{1, 2} {
		t.Run(fmt.Sprint(tokens, " of 2 senders hold a token"), func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, rig.Shape{-1, 0}, rig.Config{Domain: "priorities = 1\n" + shortStallTimeout})
			h := site.LAN.AddHost("terminals")
			h.SetSysctl("net.ipv4.tcp_rmem", "4096 131072 131072")
			reader := joinStuck(t, h, site.Gateways[1])
			var senders []*stuckTerminal
			for i := range 2 {
				s := joinStuck(t, h, site.Gateways[0])
				s.leaves()
				if i < tokens {
					confirmOf[*mcspdu.TokenGrabConfirm](s, &mcspdu.TokenGrabRequest{Initiator: s.id, Token: mcspdu.TokenID(1 + i)})
				}
				senders = append(senders, s)
			}
			time.Sleep(500 * time.Millisecond)
			got := reader.reads(mcs.Top, 12<<20, 150_000)
			for _, s := range senders {
				s.pours(mcs.Top)
			}
			noDropsFor(t, site, 30*time.Second, got)
		})
	}
}

func TestAHolderThatClosesLosesNothingToAFairReader(t *testing.T) {
	t.Parallel()
	for _, token := range []bool{false, true} {
		t.Run(fmt.Sprint("token ", token), func(t *testing.T) {
			t.Parallel()
			site := rig.NewSiteWith(t, rig.Shape{-1}, rig.Config{Domain: "priorities = 1\n" + shortStallTimeout})
			h := site.LAN.AddHost("terminals")
			reader, s := attachUser(t, site.Gateways[0], rig.Channel), joinStuck(t, h, site.Gateways[0])
			s.leaves()
			if token && !s.grab() {
				t.Fatal("no token")
			}
			const count = 1500
			c := s.tcs[0].conn.NetConn()
			c.SetDeadline(time.Time{})
			go func() { _, _ = io.Copy(io.Discard, c) }()
			framed := x224.AppendTSDU(nil, s.encode(&mcspdu.Data{
				Initiator: s.id, Channel: rig.Channel, Begin: true, End: true, UserData: make([]byte, 16000),
			}), x224.DefaultTPDUSize)
			sent := make(chan error, 1)
			go func() {
				for range count {
					if _, err := c.Write(framed); err != nil {
						sent <- err
						return
					}
				}
				sent <- c.Close()
			}()
			got := 0
			for tick := time.Tick(20 * time.Millisecond); ; got++ { // 800 kB/s
				e, err := reader.Receive(reader.ctx)
				rig.Must(t, err)
				if _, ok := e.(*mcs.Message); !ok {
					if err := <-sent; err != nil || got != count {
						t.Errorf("%d of %d messages, then %+v; the sender: %v", got, count, e, err)
					}
					return
				}
				<-tick
			}
		})
	}
}
