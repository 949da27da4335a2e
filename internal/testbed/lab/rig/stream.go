package rig

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
)

// Sizes, in octets.
const (
	KiB = 1 << 10
	MiB = 1 << 20

	// CostLimit is the most that all hosts together may send for each octet
	// of payload that has to cross the LAN.
	CostLimit = 1.2
)

// A Format says how pub and sub cut a stream into messages.
type Format struct {
	Size    int // at least 10
	Lines   bool
	Uniform bool
	Channel int // 0 for [Channel]
}

// Bulk is the usual format.
var Bulk = Format{Size: KiB}

func (f Format) channel() int { return cmp.Or(f.Channel, Channel) }

// PubFlags are the flags with which pub sends in this format.
func (f Format) PubFlags() []string {
	flags := []string{"--channel", fmt.Sprint(f.channel())}
	if !f.Lines {
		flags = append(flags, "--size", fmt.Sprint(f.Size))
	}
	if f.Uniform {
		flags = append(flags, "--uniform")
	}
	return flags
}

// SubFlags are the flags with which sub prints what pub was given.
func (f Format) SubFlags() []string {
	flags := []string{"--channel", fmt.Sprint(f.channel())}
	if !f.Lines {
		flags = append(flags, "--raw")
	}
	return flags
}

// A Stream is one pub process, which the test feeds, and its receivers.
type Stream struct {
	Pub *lab.Process
	// Receivers are those that waits and checks cover. A test may change the list.
	Receivers []*Receiver

	t       testing.TB
	lan     *lab.LAN
	size    int
	channel int
	input   io.WriteCloser

	sent    atomic.Int64 // messages written to pub
	feeding atomic.Bool
	stop    atomic.Bool
}

// Stream starts a terminal that receives at every gateway, and one that sends
// at the given one. All are plain T.123 terminals on their gateway's loopback.
func (s *Site) Stream(sender int, f Format) *Stream {
	s.t.Helper()
	var receivers []*Receiver
	for _, g := range s.Gateways {
		receivers = append(receivers, StartReceiver(s.t, g.Host, f))
	}
	return s.Publish(s.Gateways[sender].Host, f, receivers)
}

// Publish starts pub in a host, with further flags, for the given receivers.
func (s *Site) Publish(h *lab.Host, f Format, receivers []*Receiver, flags ...string) *Stream {
	s.t.Helper()
	return s.PublishWith(UnderTest, h, f, receivers, flags...)
}

// PublishWith is [Site.Publish] with the given program's pub.
func (s *Site) PublishWith(p Program, h *lab.Host, f Format, receivers []*Receiver, flags ...string) *Stream {
	s.t.Helper()
	st := &Stream{t: s.t, lan: s.LAN, size: f.Size, channel: f.channel(), Receivers: receivers}
	cmd := p.Command(s.t, slices.Concat([]string{"pub"}, f.PubFlags(), flags)...)
	var err error
	st.input, err = cmd.StdinPipe()
	Must(s.t, err)
	// This runs once pub has been killed, which fails a blocked write.
	s.t.Cleanup(func() {
		lab.Eventually(s.t, "the feeder has ended", func() bool { return !st.feeding.Load() })
	})
	st.Pub = h.Start(cmd)
	s.t.Cleanup(s.ExplainFailure) // first, while the flow still exists
	return st
}

// Sent is how many messages pub has been given.
func (s *Stream) Sent() int64 { return s.sent.Load() }

// Feed writes messages to pub in the background, in steps with pauses between.
func (s *Stream) Feed(messages int64, step int, pause time.Duration) {
	s.t.Helper()
	s.Rest()
	s.feeding.Store(true)
	go func() {
		defer s.feeding.Store(false)
		var buf []byte
		for messages > 0 && !s.stop.Load() {
			n := min(messages, int64(max(1, step/s.size)))
			buf = buf[:0]
			for i := range n {
				buf = AppendMessage(buf, s.Sent()+i, s.size)
			}
			if _, err := s.input.Write(buf); err != nil {
				return // pub has ended, which await reports
			}
			s.sent.Add(n)
			messages -= n
			time.Sleep(pause)
		}
	}()
}

// Trickle keeps about a megabyte a second flowing until the next call that feeds or rests.
func (s *Stream) Trickle() {
	s.t.Helper()
	s.Feed(math.MaxInt64, 10*KiB, 10*time.Millisecond)
}

// Flood sends as fast as pub takes it, until the next call that feeds or rests.
func (s *Stream) Flood() {
	s.t.Helper()
	s.Feed(math.MaxInt64, 64*KiB, 0)
}

// Send returns once pub has been given that many more messages.
func (s *Stream) Send(messages int64) {
	s.t.Helper()
	s.Feed(messages, 64*KiB, 0)
	s.Await("pub has taken its input", func() bool { return !s.feeding.Load() })
}

// Rest stops feeding.
func (s *Stream) Rest() {
	s.t.Helper()
	s.stop.Store(true)
	s.Await("pub has taken its input", func() bool { return !s.feeding.Load() })
	s.stop.Store(false)
}

// Await waits for a condition, and fails at once if the stream breaks.
func (s *Stream) Await(what string, holds func() bool) time.Duration {
	s.t.Helper()
	return lab.Eventually(s.t, what, func() bool {
		for _, r := range s.Receivers {
			r.Count(s.t)
			s.mustNotHaveFailed(r.Process)
		}
		s.mustNotHaveFailed(s.Pub)
		return holds()
	})
}

func (s *Stream) mustNotHaveFailed(p *lab.Process) {
	s.t.Helper()
	if p.Exited() && p.Wait() != nil {
		s.t.Fatalf("%s: %v", p, p.Wait())
	}
}

// AwaitPath waits until the stream reaches each of the gateways by p.
func (s *Stream) AwaitPath(p Path, gateways ...*Gateway) time.Duration {
	s.t.Helper()
	var took time.Duration
	for _, g := range gateways {
		took += s.Await(fmt.Sprintf("%s is on %s", g.Name, p), func() bool { return g.Path(s.channel) == p })
	}
	return took
}

// ExpectPath checks that the stream now reaches each of the gateways by p.
func (s *Stream) ExpectPath(p Path, gateways ...*Gateway) {
	s.t.Helper()
	for _, g := range gateways {
		if got := g.Path(s.channel); got != p {
			s.t.Errorf("%s is on %q, want %s", g.Name, got, p)
		}
	}
}

// WarmUp keeps the stream flowing until the gateways receive it by multicast.
func (s *Stream) WarmUp(gateways ...*Gateway) {
	s.t.Helper()
	s.Trickle()
	s.AwaitPath(Multicast, gateways...)
}

// Advance waits until every receiver has the given number of messages more
// than had been sent at the call.
func (s *Stream) Advance(messages int64) time.Duration {
	s.t.Helper()
	target := s.Sent() + messages
	var took time.Duration
	for _, r := range s.Receivers {
		took += s.Await(fmt.Sprintf("%s has %d messages", r.Host.Name, target), func() bool { return r.Count(s.t) >= target })
	}
	return took
}

// Drain stops feeding and waits until everything has arrived everywhere.
func (s *Stream) Drain() time.Duration {
	s.t.Helper()
	s.Rest()
	return s.Advance(0)
}

// Cost sends a payload at full speed, and returns what all hosts together
// sent for each of its octets.
func (s *Stream) Cost(payload int) float64 {
	s.t.Helper()
	s.Drain()
	before := s.lan.Sent()
	start := time.Now()
	s.Send(int64(payload / s.size))
	s.Drain()
	cost := float64(s.lan.Sent()-before) / float64(payload)
	s.t.Logf("%.3f octets sent per payload octet, at %.1f MB/s", cost, float64(payload)/1e6/time.Since(start).Seconds())
	return cost
}

// ExpectCost checks that the payload crosses the LAN that many times.
func (s *Stream) ExpectCost(payload, crossings int) {
	s.t.Helper()
	cost := s.Cost(payload)
	limit := CostLimit * float64(crossings)
	if cost < 1 || cost > limit {
		s.t.Errorf("%.3f octets sent per payload octet, want from 1 to %.1f", cost, limit)
	}
}

// Finish ends pub's input, and checks that pub succeeds and that every
// receiver then has exactly what was sent.
func (s *Stream) Finish() {
	s.t.Helper()
	s.Rest()
	Must(s.t, s.input.Close())
	Must(s.t, s.Pub.Wait())
	s.Advance(0)
	for _, r := range s.Receivers {
		if got, want := r.Count(s.t), s.Sent(); got != want || want == 0 {
			s.t.Errorf("%s has %d messages of %d", r.Host.Name, got, want)
		}
	}
}
