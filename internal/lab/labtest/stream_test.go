package labtest

import (
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/lab"
)

const (
	kibibyte = 1 << 10
	mebibyte = 1 << 20

	// costLimit is the most that all hosts together may send for each octet
	// of payload that has to cross the LAN.
	costLimit = 1.2
)

// A format says how pub and sub cut a stream into messages.
type format struct {
	size    int
	lines   bool
	uniform bool
}

var bulk = format{size: kibibyte}

func (f format) pubFlags() []string {
	flags := []string{"--channel", fmt.Sprint(channel)}
	if !f.lines {
		flags = append(flags, "--size", fmt.Sprint(f.size))
	}
	if f.uniform {
		flags = append(flags, "--uniform")
	}
	return flags
}

func (f format) subFlags() []string {
	if f.lines {
		return nil
	}
	return []string{"--raw"}
}

// A stream is one pub process, which the test feeds, and its receivers.
type stream struct {
	t         testing.TB
	lan       *lab.LAN
	size      int
	pub       *lab.Process
	input     io.WriteCloser
	receivers []*receiver

	sent    atomic.Int64 // messages written to pub
	feeding atomic.Bool
	stop    atomic.Bool
}

// stream starts a terminal that receives at every gateway, and one that sends
// at the given one. All are plain T.123 terminals on their gateway's loopback.
func (s *site) stream(sender int, f format) *stream {
	s.t.Helper()
	var receivers []*receiver
	for _, g := range s.gateways {
		receivers = append(receivers, startReceiver(s.t, g.Host, f.size, f.subFlags()...))
	}
	return s.publish(s.gateways[sender].Host, f, receivers)
}

func (s *site) publish(h *lab.Host, f format, receivers []*receiver, flags ...string) *stream {
	s.t.Helper()
	st := &stream{t: s.t, lan: s.lan, size: f.size, receivers: receivers}
	cmd := mapgw(s.t, slices.Concat([]string{"pub"}, f.pubFlags(), flags)...)
	var err error
	st.input, err = cmd.StdinPipe()
	must(s.t, err)
	// This runs once pub has been killed, which fails a blocked write.
	s.t.Cleanup(func() {
		lab.Eventually(s.t, "the feeder has ended", func() bool { return !st.feeding.Load() })
	})
	st.pub = h.Start(cmd)
	s.t.Cleanup(s.explainFailure) // first, while the flow still exists
	return st
}

// feed writes messages to pub in the background, in steps with pauses between.
func (s *stream) feed(messages int64, step int, pause time.Duration) {
	s.t.Helper()
	s.rest()
	s.feeding.Store(true)
	go func() {
		defer s.feeding.Store(false)
		var buf []byte
		for messages > 0 && !s.stop.Load() {
			n := min(messages, int64(max(1, step/s.size)))
			buf = buf[:0]
			for i := range n {
				buf = appendMessage(buf, s.sent.Load()+i, s.size)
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

// trickle keeps about a megabyte a second flowing until the next call that feeds or rests.
func (s *stream) trickle() {
	s.t.Helper()
	s.feed(math.MaxInt64, 10*kibibyte, 10*time.Millisecond)
}

// flood sends as fast as pub takes it, until the next call that feeds or rests.
func (s *stream) flood() {
	s.t.Helper()
	s.feed(math.MaxInt64, 64*kibibyte, 0)
}

// send returns once pub has been given that many more messages.
func (s *stream) send(messages int64) {
	s.t.Helper()
	s.feed(messages, 64*kibibyte, 0)
	s.await("pub has taken its input", func() bool { return !s.feeding.Load() })
}

func (s *stream) rest() {
	s.t.Helper()
	s.stop.Store(true)
	s.await("pub has taken its input", func() bool { return !s.feeding.Load() })
	s.stop.Store(false)
}

// await waits for a condition, and fails at once if the stream breaks.
func (s *stream) await(what string, holds func() bool) time.Duration {
	s.t.Helper()
	return lab.Eventually(s.t, what, func() bool {
		for _, r := range s.receivers {
			r.count(s.t)
			s.mustNotHaveFailed(r.process)
		}
		s.mustNotHaveFailed(s.pub)
		return holds()
	})
}

func (s *stream) mustNotHaveFailed(p *lab.Process) {
	s.t.Helper()
	if p.Exited() && p.Wait() != nil {
		s.t.Fatalf("%s: %v", p, p.Wait())
	}
}

// awaitPath waits until the stream reaches each of the gateways by p.
func (s *stream) awaitPath(p path, gateways ...*gateway) time.Duration {
	s.t.Helper()
	var took time.Duration
	for _, g := range gateways {
		took += s.await(fmt.Sprintf("%s is on %s", g.Name, p), func() bool { return g.path() == p })
	}
	return took
}

func (s *stream) expectPath(p path, gateways ...*gateway) {
	s.t.Helper()
	for _, g := range gateways {
		if got := g.path(); got != p {
			s.t.Errorf("%s is on %q, want %s", g.Name, got, p)
		}
	}
}

// warmUp keeps the stream flowing until the gateways receive it by multicast.
func (s *stream) warmUp(gateways ...*gateway) {
	s.t.Helper()
	s.trickle()
	s.awaitPath(multicast, gateways...)
}

// advance waits until every receiver has the given number of messages more
// than had been sent at the call.
func (s *stream) advance(messages int64) time.Duration {
	s.t.Helper()
	target := s.sent.Load() + messages
	var took time.Duration
	for _, r := range s.receivers {
		took += s.await(fmt.Sprintf("%s has %d messages", r.host.Name, target), func() bool { return r.count(s.t) >= target })
	}
	return took
}

// drain stops feeding and waits until everything has arrived everywhere.
func (s *stream) drain() time.Duration {
	s.t.Helper()
	s.rest()
	return s.advance(0)
}

// cost sends a payload at full speed, and returns what all hosts together
// sent for each of its octets.
func (s *stream) cost(payload int) float64 {
	s.t.Helper()
	s.drain()
	before, start := s.lan.Sent(), time.Now()
	s.send(int64(payload / s.size))
	s.drain()
	cost := float64(s.lan.Sent()-before) / float64(payload)
	s.t.Logf("%.3f octets sent per payload octet, at %.1f MB/s", cost, float64(payload)/1e6/time.Since(start).Seconds())
	return cost
}

// expectCost checks that the payload crosses the LAN that many times.
func (s *stream) expectCost(payload, crossings int) {
	s.t.Helper()
	if cost, limit := s.cost(payload), costLimit*float64(crossings); cost < 1 || cost > limit {
		s.t.Errorf("%.3f octets sent per payload octet, want from 1 to %.1f", cost, limit)
	}
}

// finish ends pub's input, and checks that pub succeeds and that every
// receiver then has exactly what was sent.
func (s *stream) finish() {
	s.t.Helper()
	s.rest()
	must(s.t, s.input.Close())
	must(s.t, s.pub.Wait())
	s.advance(0)
	for _, r := range s.receivers {
		if got, want := r.count(s.t), s.sent.Load(); got != want || want == 0 {
			s.t.Errorf("%s has %d messages of %d", r.host.Name, got, want)
		}
	}
}
