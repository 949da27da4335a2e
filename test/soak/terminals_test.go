//go:build soak

package soak

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A station is a gateway with one pub and one sub, which are started anew whenever they end.
type station struct {
	*rig.Gateway
	uniform bool
	away    bool // it is known not to answer
	pub     *sender
	sub     *receiver
}

// A sender is one run of pub. Each line is the run's number and a stream's message.
type sender struct {
	*lab.Process
	run  int
	sent atomic.Int64
	stop atomic.Bool
	done chan struct{}
	// parted says that it has run while the tree was in two parts, and so may not vouch for its lines.
	parted bool
}

func appendLine(dst []byte, run int, n int64) []byte {
	return rig.AppendMessage(fmt.Appendf(dst, "%d ", run), n, []int{20, 1000, 300, 1000, 20_000, 1000, 50}[n%7])
}

func (s *soak) startSender(at *station) *sender {
	s.origins = append(s.origins, at)
	cmd := rig.Command(s.t, append([]string{"pub"}, rig.Format{Lines: true, Uniform: at.uniform}.PubFlags()...)...)
	input, err := cmd.StdinPipe()
	rig.Must(s.t, err)
	p := &sender{Process: at.Start(cmd), run: len(s.origins) - 1, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		defer input.Close()
		for !p.stop.Load() {
			if _, err := input.Write(appendLine(nil, p.run, p.sent.Load())); err != nil {
				return // pub has ended, which tend finds
			}
			if p.sent.Add(1)%7 == 0 {
				time.Sleep(40 * time.Millisecond)
			}
		}
	}()
	return p
}

// A receiver is one run of sub. It may pick a sender's run up anywhere, and must then
// get every line of it, in order, unless it says that the sender was cut off.
type receiver struct {
	*lab.Process

	mu      sync.Mutex
	partial []byte
	next    map[int]int64 // by run
	gaps    []int         // the runs that have had one, until tend has judged them
	excused int           // gaps that it has judged
	fault   error
}

var checked atomic.Int64 // lines, by all receivers

func (r *receiver) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.partial = append(r.partial, b...)
	for r.fault == nil {
		end := bytes.IndexByte(r.partial, '\n') + 1
		if end == 0 {
			break
		}
		r.fault, r.partial = r.check(r.partial[:end]), r.partial[end:]
	}
	return len(b), nil
}

func (r *receiver) check(line []byte) error {
	first, rest, _ := bytes.Cut(line, []byte(" "))
	run, _ := strconv.Atoi(string(first)) // The comparison finds every fault.
	n, known := r.next[run]
	if got, _ := strconv.ParseInt(string(rest[:min(9, len(rest))]), 10, 64); got > n {
		n = got
		if known {
			r.gaps = append(r.gaps, run)
		}
	}
	if want := appendLine(nil, run, n); !bytes.Equal(line, want) {
		return fmt.Errorf("got %.30q (%d octets), want %.30q (%d)", line, len(line), want, len(want))
	}
	r.next[run] = n + 1
	checked.Add(1)
	return nil
}

func (r *receiver) progress(run int) (int64, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.next[run], r.fault
}

func (r *receiver) takeGaps() []int {
	r.mu.Lock()
	defer r.mu.Unlock()
	gaps := r.gaps
	r.gaps = nil
	return gaps
}

// judgeGaps allows a gap only between the victim and another gateway, which were parted for a while.
func (s *soak) judgeGaps(at *station) {
	for _, run := range at.sub.takeGaps() {
		from := s.origins[run]
		if from == at || (s.victim != at && s.victim != from) {
			s.t.Fatalf("%s has missed lines from %s", at.sub, from.Name)
		}
		at.sub.excused++
		for _, station := range s.stations {
			if station.pub != nil {
				station.pub.parted = true
			}
		}
	}
}

func (s *soak) gapsAreAnnounced() bool {
	return !slices.ContainsFunc(s.stations, func(at *station) bool {
		return strings.Count(at.sub.Log(), "was cut off") < at.sub.excused
	})
}

// tend checks every stream, and replaces the terminals that have been disconnected.
func (s *soak) tend() {
	for _, at := range s.stations {
		if at.Process.Exited() && !at.away {
			s.t.Fatalf("%s has ended", at.Name)
		}
		if at.sub != nil {
			ended := s.ended(at, at.sub.Process)
			if _, err := at.sub.progress(0); err != nil {
				s.t.Fatalf("%s: %v", at.sub, err)
			}
			s.judgeGaps(at)
			if ended {
				at.sub = nil
			}
		}
		if at.pub != nil && s.ended(at, at.pub.Process) {
			<-at.pub.done
			at.pub = nil
		}
		if at.sub == nil && !at.away {
			cmd := rig.Command(s.t, append([]string{"sub"}, rig.Format{Lines: true}.SubFlags()...)...)
			at.sub = &receiver{next: map[int]int64{}}
			cmd.Stdout = at.sub
			at.sub.Process = at.Start(cmd)
		}
		if at.pub == nil && !at.away {
			at.pub = s.startSender(at)
		}
	}
}

// ended reports whether a terminal has ended, which it may do only at the victim, and with a reason.
func (s *soak) ended(at *station, p *lab.Process) bool {
	if !p.Exited() {
		return false
	}
	if at != s.victim {
		s.t.Fatalf("%s was disconnected, though its gateway has not failed: %s", p, p.Log())
	}
	if exit, failed := errors.AsType[*exec.ExitError](p.Wait()); !failed || exit.ExitCode() != 1 || !strings.Contains(p.Log(), "mapgw") {
		s.t.Fatalf("%s ended with %v, and said %q", p, p.Wait(), p.Log())
	}
	s.told++
	return true
}

func (s *soak) await(what string, holds func() bool) time.Duration {
	s.t.Helper()
	return lab.Eventually(s.t, what, func() bool {
		s.tend()
		return holds()
	})
}

// awaitWhole waits until every receiver has a line that each sender has yet to send.
func (s *soak) awaitWhole() time.Duration {
	s.t.Helper()
	targets := map[int]int64{}
	return s.await("everyone hears everyone", func() bool {
		for _, from := range s.stations {
			if targets[from.pub.run] == 0 {
				targets[from.pub.run] = from.pub.sent.Load() + 100
			}
			for _, to := range s.stations {
				if n, _ := to.sub.progress(from.pub.run); n < targets[from.pub.run] {
					return false
				}
			}
		}
		return true
	})
}

// finish checks that multicast is back and that the streams are whole to their ends,
// and leaves no terminal.
func (s *soak) finish() {
	s.awaitTree()
	for _, at := range s.stations {
		s.await(at.Name+" is on multicast", func() bool { return at.Path(rig.Channel) == rig.Multicast })
	}
	s.awaitWhole()
	for _, from := range s.stations {
		from.pub.stop.Store(true)
		err := from.pub.Wait()
		if inDoubt := from.pub.parted && strings.Contains(from.pub.Log(), "was parted from others"); !inDoubt {
			rig.Must(s.t, err)
		}
		<-from.pub.done
		for _, to := range s.stations {
			lab.Eventually(s.t, to.Name+" has all from "+from.Name, func() bool {
				n, err := to.sub.progress(from.pub.run)
				rig.Must(s.t, err)
				return n == from.pub.sent.Load()
			})
		}
	}
	for _, at := range s.stations {
		at.sub.Signal(syscall.SIGTERM)
		rig.Must(s.t, at.sub.Wait())
	}
	s.t.Logf("checked %d lines of %d runs of pub; %d terminals were told of a disconnect", checked.Load(), len(s.origins), s.told)
}
