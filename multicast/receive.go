package multicast

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

const (
	// Any message may be a bundle or a datagram of nearly 64 KiB, and what
	// does not fit its slot is lost.
	slotSize = 64 << 10
	slots    = 12

	// Receive reads no further once it has this much.
	enoughOctets   = 256 << 10
	enoughMessages = 128
)

// A Datagram is one received UDP payload.
type Datagram struct {
	// From is the sender's own socket: a burst sent there reaches it.
	From netip.AddrPort
	Data []byte
}

// Receive blocks until datagrams have arrived, for a joined group or for the
// endpoint's own socket, and returns a batch of them. Those of one group keep
// their order of arrival. The caller owns the result; the Data of one batch
// share an allocation. After Close the error is [net.ErrClosed].
func (e *Endpoint) Receive() ([]Datagram, error) {
	var got struct {
		batch []Datagram
		err   error
	}
	err := e.poller.wait(func() bool {
		for {
			var idle bool
			got.batch, idle, got.err = e.collect()
			if got.batch != nil || got.err != nil {
				return true
			}
			if idle {
				return false
			}
		}
	})
	if err == nil {
		return got.batch, got.err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, net.ErrClosed
	}
	return nil, e.receiveError(err)
}

func (e *Endpoint) receiveError(err error) error {
	return fmt.Errorf("multicast: receive on %s: %w", e.config.Interface.Name, err)
}

// collect reads what has arrived, without blocking. It reports idle if no
// socket had anything; a batch may also be empty because all were strays.
func (e *Endpoint) collect() (batch []Datagram, idle bool, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, false, net.ErrClosed
	}
	ready, err := e.poller.ready()
	if err != nil {
		return nil, false, e.receiveError(err)
	}
	if len(ready) == 0 {
		return nil, true, nil
	}
	if e.inbox == nil {
		e.inbox = &inbox{buffer: make([]byte, slots*slotSize)}
	}
	in := e.inbox
	// The first socket may fill the batch, so each takes its turn at being first.
	in.turn++
	for i := range uint(len(ready)) {
		s := e.poller.sockets[ready[(in.turn+i)%uint(len(ready))].Fd]
		if err := e.drain(s); err != nil {
			// What was read stays in the inbox for the next batch.
			return nil, false, e.receiveError(err)
		}
	}
	return in.take(), false, nil
}

// drain moves messages from s to the inbox until s is empty or the batch is full.
func (e *Endpoint) drain(s *socket) error {
	in := e.inbox
	for read := 0; read < enoughMessages && !in.full(); {
		msgs, start := in.vacancies(), in.used
		n, errno := recvmmsg(s.fd, msgs)
		if errno == unix.EAGAIN {
			return nil
		}
		if errno != 0 {
			return os.NewSyscallError("recvmmsg", errno)
		}
		for i := range n {
			v := &in.covers[i]
			a := v.arrival(&msgs[i])
			m := message{from: v.name.addrPort(e.config.Interface), length: int(msgs[i].n), segmentSize: a.segmentSize}
			if s != e.own && !e.joined(s, a, m.from.Addr()) {
				e.strays += uint64(m.datagrams())
				continue
			}
			in.keep(m, start+i*slotSize)
		}
		if n < len(msgs) {
			return nil
		}
		read += n
	}
	return nil
}

// joined reports whether a was for one of s's groups. A socket bound to the
// wildcard also gets the unicast and broadcast datagrams for its port.
// What two memberships match counts for one, so that it is returned once.
func (e *Endpoint) joined(s *socket, a arrival, from netip.Addr) bool {
	u := subscription{group: netip.AddrPortFrom(a.to, s.port)}
	m := e.groups[u]
	if m == nil {
		u.source = bare(from)
		m = e.groups[u]
	}
	return m != nil && m.socket == s && a.ifindex == e.config.Interface.Index
}

// A message is a datagram, or a bundle of them that the kernel merged.
type message struct {
	from                netip.AddrPort
	length, segmentSize int
}

func (m message) datagrams() int {
	if m.segmentSize == 0 {
		return 1
	}
	return (m.length + m.segmentSize - 1) / m.segmentSize
}

// An inbox is the one buffer that all of an endpoint's sockets are read into.
// Messages are packed at its front as they come, which frees their slots: a
// batch of small datagrams is not limited to the number of slots.
type inbox struct {
	buffer   []byte
	used     int
	messages []message
	turn     uint
	batch    [slots]mmsghdr
	covers   [slots]envelope
}

func (in *inbox) full() bool {
	return in.used >= enoughOctets || len(in.messages) >= enoughMessages
}

// vacancies lays out slots over the unused part of the buffer.
func (in *inbox) vacancies() []mmsghdr {
	free := in.buffer[in.used:]
	msgs := in.batch[:len(free)/slotSize]
	for i := range msgs {
		v := &in.covers[i]
		v.attach(&msgs[i], free[i*slotSize:][:slotSize], len(v.control))
	}
	return msgs
}

func (in *inbox) keep(m message, offset int) {
	in.used += copy(in.buffer[in.used:], in.buffer[offset:][:m.length])
	in.messages = append(in.messages, m)
}

// take empties the inbox into fresh memory, splitting the bundles.
func (in *inbox) take() []Datagram {
	count := 0
	for _, m := range in.messages {
		count += m.datagrams()
	}
	if count == 0 {
		return nil
	}
	batch := make([]Datagram, 0, count)
	data := bytes.Clone(in.buffer[:in.used])
	for _, m := range in.messages {
		for range m.datagrams() {
			n := m.length
			if m.segmentSize > 0 {
				n = min(n, m.segmentSize)
			}
			batch = append(batch, Datagram{From: m.from, Data: data[:n:n]})
			data = data[n:]
			m.length -= n
		}
	}
	in.used, in.messages = 0, in.messages[:0]
	return batch
}
