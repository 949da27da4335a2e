package rig

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab"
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

// AppendMessage appends the nth message of every stream: its number, letters
// that depend on it, and a newline, size octets in all. The output of sub then
// equals the input of pub, whether they work by lines or by size.
func AppendMessage(dst []byte, n int64, size int) []byte {
	dst = fmt.Appendf(dst, "%0*d", numberDigits, n)
	dst = append(dst, letters[n*7919%maxMessage:][:size-numberDigits-1]...)
	return append(dst, '\n')
}

// A Receiver is a sub process whose output is checked as it comes.
type Receiver struct {
	Host    *lab.Host
	Process *lab.Process

	size int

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

// StartReceiver starts sub in a host, with further flags, and waits until it
// has joined. It expects a stream from its first message.
func StartReceiver(t testing.TB, h *lab.Host, f Format, flags ...string) *Receiver {
	t.Helper()
	return UnderTest.StartReceiver(t, h, f, flags...)
}

// StartReceiver is [StartReceiver] with this program's sub.
func (p Program) StartReceiver(t testing.TB, h *lab.Host, f Format, flags ...string) *Receiver {
	t.Helper()
	r := &Receiver{Host: h, size: f.Size, limit: math.MaxInt64}
	r.resumed.L = &r.mu
	r.Process = p.subscribe(t, h, r, append(f.SubFlags(), flags...)...)
	t.Cleanup(func() { r.StopAt(math.MaxInt64) })
	return r
}

// Subscribe starts sub in a host, printing to out, and waits until it has joined.
func Subscribe(t testing.TB, h *lab.Host, out io.Writer, flags ...string) *lab.Process {
	t.Helper()
	return UnderTest.subscribe(t, h, out, flags...)
}

func (p Program) subscribe(t testing.TB, h *lab.Host, out io.Writer, flags ...string) *lab.Process {
	t.Helper()
	cmd := p.Command(t, append([]string{"sub"}, flags...)...)
	cmd.Stdout = out
	sub := h.Start(cmd)
	sub.AwaitLog("joined")
	return sub
}

func (r *Receiver) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.received >= r.limit {
		r.resumed.Wait()
	}
	now := time.Now()
	r.longest = max(r.longest, now.Sub(r.last))
	r.last = now
	for rest := b; len(rest) > 0 && r.fault == nil; {
		if r.matched == 0 {
			r.current = AppendMessage(r.current[:0], r.received, r.size)
		}
		want := r.current[r.matched:]
		n := min(len(want), len(rest))
		if !bytes.Equal(rest[:n], want[:n]) {
			r.fault = fmt.Errorf("%s: in message %d from octet %d: got %.40q, want %.40q", r.Host.Name, r.received, r.matched, rest, want)
			break
		}
		rest = rest[n:]
		r.matched += n
		if r.matched == r.size {
			r.received++
			r.matched = 0
		}
	}
	return len(b), nil
}

// Count is how many messages have arrived, all of them right and in order.
func (r *Receiver) Count(t testing.TB) int64 {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	Must(t, r.fault)
	return r.received
}

// StopAt makes the receiver read only until it has about that many messages.
func (r *Receiver) StopAt(messages int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.limit = messages
	r.resumed.Broadcast()
}

// LongestSilence returns the longest wait for data since the previous call.
func (r *Receiver) LongestSilence() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	longest := r.longest
	r.longest = 0
	r.last = time.Now()
	return longest
}
