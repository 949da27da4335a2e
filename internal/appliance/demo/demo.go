// Package demo runs the main job in one process, on loopback: a stream from a
// plain terminal moves onto multicast, survives a failed path and the death of the
// top gateway, and is verified.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
)

const (
	receivers = 4
	victim    = 1 // the index of the leaf whose path fails
)

// A demoRun is one run of the demo.
type demoRun struct {
	out      io.Writer
	dwell    int64         // octets that every receiver must get in each state
	patience time.Duration // for any one step
	blocked  bool          // multicast never works, to prove that the demo can fail

	start  time.Time
	lan    *lan
	stream *stream
}

// Run narrates to out. It returns an error if any step did not happen.
func Run(ctx context.Context, out io.Writer) error {
	return (&demoRun{out: out, dwell: 2 * streamRate, patience: 30 * time.Second}).run(ctx)
}

func (s *demoRun) run(ctx context.Context) (err error) {
	s.start = time.Now()
	s.lan, err = newLAN(receivers, s.blocked)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.lan.close()) }()
	top, err := s.awaitTree(ctx, func(top string) bool { return top == s.lan.top.name })
	if err != nil {
		return err
	}
	s.sayf("%d gateways on loopback form one domain over MAP, with %s at the top.", len(s.lan.hosts()), top)

	s.stream, err = startStream(ctx, s.lan)
	if err != nil {
		return err
	}
	defer s.stream.close()
	s.sayf("A plain T.123 terminal at %s streams %s/s to terminals at %d others.", s.lan.source.name, text.Bytes(int64(streamRate)), receivers)

	if err := s.failAndHeal(ctx); err != nil {
		return err
	}
	if err := s.killTop(ctx); err != nil {
		return err
	}
	size, sum, err := s.stream.finish(s.patience)
	if err != nil {
		return err
	}
	s.sayf("All %d copies verified: %s each, SHA-256 %x...", receivers, text.Bytes(size), sum[:8])
	return s.reportSaving(ctx, size)
}

func (s *demoRun) failAndHeal(ctx context.Context) error {
	healthy := slices.Repeat([]mapnet.Path{mapnet.Multicast}, receivers)
	broken := slices.Clone(healthy)
	broken[victim] = mapnet.Unicast
	leaf := s.lan.leaves[victim]

	if _, err := s.awaitPaths(ctx, healthy); err != nil {
		return err
	}
	s.sayf("Multicast is proven at every gateway, so unicast is off: each datagram is sent once.")
	if err := s.flow(ctx); err != nil {
		return err
	}

	leaf.cut.Store(true)
	s.sayf("Dropping all multicast to and from %s.", leaf.name)
	took, err := s.awaitPaths(ctx, broken)
	if err != nil {
		return err
	}
	s.sayf("%s is back on unicast after %v. The others stay on multicast.", leaf.name, took)
	if err := s.flow(ctx); err != nil {
		return err
	}

	leaf.cut.Store(false)
	s.sayf("Letting multicast through again.")
	took, err = s.awaitPaths(ctx, healthy)
	if err != nil {
		return err
	}
	s.sayf("%s is on multicast again after %v.", leaf.name, took)
	return s.flow(ctx)
}

func (s *demoRun) killTop(ctx context.Context) error {
	dead := s.lan.top.name
	s.sayf("Killing %s, the top.", dead)
	start := time.Now()
	if err := s.lan.killTop(ctx); err != nil {
		return err
	}
	if err := s.awaitReceived(ctx, s.stream.sent.Load()+2*messageSize); err != nil {
		return err
	}
	took := time.Since(start).Round(time.Millisecond)
	top, err := s.awaitTree(ctx, func(top string) bool { return top != dead })
	if err != nil {
		return err
	}
	s.sayf("%s is the top now. The stream went on after %v, and no terminal was disconnected.", top, took)
	return s.flow(ctx)
}

// awaitTree waits until the gateways agree on a top that suits, and returns its name.
func (s *demoRun) awaitTree(ctx context.Context, suits func(top string) bool) (top string, err error) {
	err = s.await(ctx, "the gateways to form one domain", func(ctx context.Context) (done bool, err error) {
		top, err = s.lan.commonTop(ctx)
		return top != "" && suits(top), err
	})
	return top, err
}

func (s *demoRun) reportSaving(ctx context.Context, size int64) error {
	sent, err := s.lan.bytesSent(ctx)
	if err != nil {
		return err
	}
	alone := size * receivers
	if sent < size || sent >= alone {
		return fmt.Errorf("the gateways count %d octets sent; want from one copy (%d) to under unicast's %d", sent, size, alone)
	}
	s.sayf("The gateways sent %s where unicast needs %s: %s saved (%d%%).",
		text.Bytes(sent), text.Bytes(alone), text.Bytes(alone-sent), 100*(alone-sent)/alone)
	return nil
}

func (s *demoRun) awaitPaths(ctx context.Context, want []mapnet.Path) (time.Duration, error) {
	start := time.Now()
	var got []mapnet.Path
	err := s.await(ctx, fmt.Sprint("the receivers' paths to be ", want), func(ctx context.Context) (bool, error) {
		paths, err := s.lan.paths(ctx)
		if err != nil {
			return false, err
		}
		got = paths
		return slices.Equal(got, want), s.stream.err()
	})
	if err != nil {
		return 0, fmt.Errorf("%w (they are %v)", err, got)
	}
	return time.Since(start).Round(time.Millisecond), nil
}

// flow shows that data moves in the present state.
func (s *demoRun) flow(ctx context.Context) error {
	return s.awaitReceived(ctx, s.stream.sent.Load()+s.dwell)
}

func (s *demoRun) awaitReceived(ctx context.Context, goal int64) error {
	return s.await(ctx, "the stream to reach every receiver", func(context.Context) (bool, error) {
		return s.stream.leastReceived() >= goal, s.stream.err()
	})
}

func (s *demoRun) await(ctx context.Context, what string, done func(context.Context) (bool, error)) error {
	ctx, cancel := context.WithTimeoutCause(ctx, s.patience, fmt.Errorf("it did not happen in %v", s.patience))
	defer cancel()
	tick := time.Tick(10 * time.Millisecond)
	for {
		ok, err := done(ctx)
		err = cmp.Or(context.Cause(ctx), err)
		if err != nil {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
		if ok {
			return nil
		}
		<-tick
	}
}

func (s *demoRun) sayf(format string, args ...any) {
	fmt.Fprintf(s.out, "%5.1fs  %s\n", time.Since(s.start).Seconds(), fmt.Sprintf(format, args...))
}
