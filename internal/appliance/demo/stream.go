package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"hash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

const (
	channel     = 7
	messageSize = 20_000
	streamRate  = 4_000_000 // octets a second
)

// A stream is random data from a terminal at the source gateway to one at each
// leaf. An empty message ends it.
type stream struct {
	ctx     context.Context // ends with the first fault as its cause
	fail    context.CancelCauseFunc
	workers sync.WaitGroup
	users   []*mcs.User

	ending atomic.Bool
	sent   atomic.Int64
	sum    hash.Hash
	copies []*replica
}

// A replica is what one receiver has got.
type replica struct {
	at   string
	size atomic.Int64
	sum  hash.Hash
}

func startStream(ctx context.Context, l *lan) (*stream, error) {
	s := &stream{sum: sha256.New()}
	s.ctx, s.fail = context.WithCancelCause(ctx)
	for _, leaf := range l.leaves {
		r := &replica{at: leaf.name, sum: sha256.New()}
		s.copies = append(s.copies, r)
		s.attach(leaf, true, func(u *mcs.User) error { return s.receive(u, r) })
	}
	s.attach(l.source, false, s.send)
	if err := s.err(); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// attach connects a T.123 terminal to h, and sets it to work.
func (s *stream) attach(h *host, join bool, work func(*mcs.User) error) {
	report := func(err error) {
		if err != nil {
			s.fail(fmt.Errorf("the terminal at %s: %w", h.name, err))
		}
	}
	u, err := mcs.Dial(s.ctx, "t123://"+h.Addresses().T123)
	if err != nil {
		report(err)
		return
	}
	s.users = append(s.users, u)
	if join {
		report(u.Join(s.ctx, channel))
	}
	s.workers.Go(func() { report(work(u)) })
}

func (s *stream) send(u *mcs.User) error {
	message := make([]byte, messageSize)
	tick := time.Tick(time.Second * messageSize / streamRate)
	for !s.ending.Load() {
		rand.Read(message)
		if err := u.Send(s.ctx, channel, message); err != nil {
			return err
		}
		s.sum.Write(message)
		s.sent.Add(messageSize)
		<-tick
	}
	return u.Send(s.ctx, channel, nil)
}

func (s *stream) receive(u *mcs.User, r *replica) error {
	for {
		event, err := u.Receive(s.ctx)
		if err != nil {
			return err
		}
		if m, ok := event.(*mcs.Message); ok {
			if len(m.Data) == 0 {
				return nil
			}
			r.sum.Write(m.Data)
			r.size.Add(int64(len(m.Data)))
		}
	}
}

func (s *stream) err() error { return context.Cause(s.ctx) }

func (s *stream) leastReceived() int64 {
	least := s.copies[0].size.Load()
	for _, r := range s.copies[1:] {
		least = min(least, r.size.Load())
	}
	return least
}

// finish ends the stream, and returns its size and hash if every copy matches.
func (s *stream) finish(patience time.Duration) (size int64, sum []byte, err error) {
	s.ending.Store(true)
	timer := time.AfterFunc(patience, func() { s.fail(fmt.Errorf("the stream's end did not arrive in %v", patience)) })
	defer timer.Stop()
	s.workers.Wait()
	if err := s.err(); err != nil {
		return 0, nil, err
	}
	size = s.sent.Load()
	sum = s.sum.Sum(nil)
	for _, r := range s.copies {
		if got := r.sum.Sum(nil); !bytes.Equal(got, sum) {
			return 0, nil, fmt.Errorf("the copy at %s differs: %d octets with SHA-256 %x, want %d with %x", r.at, r.size.Load(), got, size, sum)
		}
	}
	return size, sum, nil
}

func (s *stream) close() {
	s.fail(nil)
	s.workers.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	for _, u := range s.users {
		_ = u.Close(ctx) // the verdict is already in
	}
}
