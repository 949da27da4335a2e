package labtest

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/lab"
)

const (
	numberDigits = 9
	maxMessage   = 64 << 10
)

var letters = func() []byte {
	r := rand.New(rand.NewPCG(1, 2))
	b := make([]byte, 2*maxMessage)
	for i := range b {
		b[i] = 'a' + byte(r.IntN(26))
	}
	return b
}()

// appendMessage appends the nth message of every stream: its number, letters
// that depend on it, and a newline, size octets in all. The output of sub then
// equals the input of pub, whether they work by lines or by size.
func appendMessage(dst []byte, n int64, size int) []byte {
	dst = fmt.Appendf(dst, "%0*d", numberDigits, n)
	dst = append(dst, letters[n*7919%maxMessage:][:size-numberDigits-1]...)
	return append(dst, '\n')
}

// A receiver is a sub process whose output is checked as it comes.
type receiver struct {
	host    *lab.Host
	process *lab.Process
	size    int

	mu       sync.Mutex
	resumed  sync.Cond
	limit    int64 // it reads no more once it has this many messages
	received int64 // whole messages
	current  []byte
	matched  int // octets of current that have arrived
	fault    error
	last     time.Time
	longest  time.Duration // between two arrivals
}

func startReceiver(t testing.TB, h *lab.Host, size int, flags ...string) *receiver {
	t.Helper()
	r := &receiver{host: h, size: size, limit: math.MaxInt64}
	r.resumed.L = &r.mu
	cmd := mapgw(t, append([]string{"sub", "--channel", fmt.Sprint(channel)}, flags...)...)
	cmd.Stdout = r
	r.process = h.Start(cmd)
	t.Cleanup(func() { r.stopAt(math.MaxInt64) })
	lab.Eventually(t, "sub has joined in "+h.Name, func() bool {
		if r.process.Exited() {
			t.Fatalf("%s ended before it joined", r.process)
		}
		return strings.Contains(r.process.Log(), "joined")
	})
	return r
}

func (r *receiver) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.received >= r.limit {
		r.resumed.Wait()
	}
	now := time.Now()
	r.longest, r.last = max(r.longest, now.Sub(r.last)), now
	for rest := b; len(rest) > 0 && r.fault == nil; {
		if r.matched == 0 {
			r.current = appendMessage(r.current[:0], r.received, r.size)
		}
		want := r.current[r.matched:]
		n := min(len(want), len(rest))
		if !bytes.Equal(rest[:n], want[:n]) {
			r.fault = fmt.Errorf("%s: in message %d from octet %d: got %.40q, want %.40q", r.host.Name, r.received, r.matched, rest, want)
			break
		}
		rest = rest[n:]
		if r.matched += n; r.matched == r.size {
			r.received, r.matched = r.received+1, 0
		}
	}
	return len(b), nil
}

// count is how many messages have arrived, all of them right and in order.
func (r *receiver) count(t testing.TB) int64 {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	must(t, r.fault)
	return r.received
}

// stopAt makes the receiver read only until it has about that many messages.
func (r *receiver) stopAt(messages int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.limit = messages
	r.resumed.Broadcast()
}

// longestSilence returns the longest wait for data since the previous call.
func (r *receiver) longestSilence() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	longest := r.longest
	r.longest, r.last = 0, time.Now()
	return longest
}

func TestTheCheckerFindsLossRepeatsAndDisorder(t *testing.T) {
	for _, c := range []struct {
		messages []int64
		good     bool
	}{
		{[]int64{0, 1, 2}, true}, {[]int64{0, 2}, false}, {[]int64{0, 1, 1}, false}, {[]int64{0, 2, 1}, false},
	} {
		r := &receiver{host: &lab.Host{Name: "h"}, size: 20, limit: math.MaxInt64}
		var stream []byte
		for _, n := range c.messages {
			stream = appendMessage(stream, n, r.size)
		}
		for piece := range slices.Chunk(stream, 7) {
			_, err := r.Write(piece)
			must(t, err)
		}
		if good := r.fault == nil && r.received == int64(len(c.messages)); good != c.good {
			t.Errorf("%v: %d received, fault %v", c.messages, r.received, r.fault)
		}
	}
}
