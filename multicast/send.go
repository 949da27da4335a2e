package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	sendBatch = 64 // messages per system call
	// Kernels from before December 2021 allow the length of 64 segments, and count
	// the UDP header in it. So 64 full ones are too many.
	maxSegments = 63
	udpHeader   = 8
)

// A Burst is a run of datagrams for one destination.
type Burst struct {
	// To is a group, joined or not, or a host.
	To netip.AddrPort
	// Data holds datagrams of Size octets back to back; the last may be
	// shorter. It may have any length, and if it is empty nothing is sent.
	Data []byte
	// Size is the length of each datagram. Zero makes Data one datagram.
	Size int
}

// Send transmits the bursts in order from the endpoint's own socket, and
// blocks while that is full. Members of a group on this host get a copy, the
// endpoint itself included. A datagram too large for the path is never
// fragmented: it fails with an error that matches EMSGSIZE.
//
// Send tries every burst and returns the first error. It keeps no reference
// to the data.
func (e *Endpoint) Send(bursts []Burst) error {
	s := e.sender
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = nil
	for _, b := range bursts {
		s.add(b)
	}
	s.flush()
	return s.err
}

// A sender gathers bursts into messages and hands them to the kernel in batches.
type sender struct {
	config   Config
	socket   syscall.RawConn
	source   netip.Addr
	offload  atomic.Bool
	sendmmsg func(fd int, msgs []mmsghdr) (int, unix.Errno)

	mu        sync.Mutex
	err       error   // the first of this Send
	queue     []Burst // one message each: a datagram, or a burst within the kernel's limits
	batch     [sendBatch]mmsghdr
	envelopes [sendBatch]envelope

	attempt func(fd uintptr) bool // try, bound once
	call    struct {
		msgs  []mmsghdr
		n     int
		errno unix.Errno
	}
}

func newSender(c Config, fd int, socket syscall.RawConn) *sender {
	s := &sender{config: c, socket: socket, source: findSource(c), sendmmsg: sendmmsg, queue: make([]Burst, 0, sendBatch)}
	// Zero leaves the size to each message. A kernel without the option would
	// ignore that control message and send the burst as one datagram.
	s.offload.Store(!c.DisableOffload && probe(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0))
	s.attempt = s.try
	return s
}

func (s *sender) add(b Burst) {
	if err := s.config.checkAddress(b.To); err != nil {
		s.reject(b, err)
		return
	}
	if b.Size < 0 {
		s.reject(b, fmt.Errorf("the datagram size, %d, is negative", b.Size))
		return
	}
	if b.Size == 0 || b.Size > len(b.Data) {
		b.Size = len(b.Data)
	}
	for rest := b.Data; len(rest) > 0; {
		n := b.Size
		if s.offload.Load() {
			n *= segmentsPerMessage(b.Size)
		}
		n = min(n, len(rest))
		s.queue = append(s.queue, Burst{To: b.To, Data: rest[:n], Size: b.Size})
		rest = rest[n:]
		if len(s.queue) == sendBatch {
			s.flush()
		}
	}
}

// segmentsPerMessage is how many datagrams of a size any kernel takes as one.
func segmentsPerMessage(size int) int {
	// The header is longer than a tiny segment, and then takes the place of several.
	further := (udpHeader - 1) / size
	return max(1, min(maxSegments-further, maxPayload/size))
}

// reject fails b after the bursts before it, so that the first error is first.
func (s *sender) reject(b Burst, err error) {
	s.flush()
	s.fail(b, err)
}

func (s *sender) flush() {
	for i, b := range s.queue {
		s.prepare(i, b)
	}
	for i := 0; i < len(s.queue); {
		n, err := s.write(s.batch[i:len(s.queue)])
		i += n
		if err == nil {
			continue
		}
		if b := s.queue[i]; len(b.Data) > b.Size && mayBeOffload(err) {
			s.sendSingly(i, b)
		} else {
			s.fail(b, err)
		}
		i++
	}
	clear(s.envelopes[:len(s.queue)])
	clear(s.queue)
	s.queue = s.queue[:0]
}

func (s *sender) prepare(i int, b Burst) {
	v := &s.envelopes[i]
	v.name = makeSockaddr(b.To, s.config.Interface)
	controlLen := 0
	if len(b.Data) > b.Size {
		controlLen = v.setSegmentSize(b.Size)
	}
	// Receivers may filter or authenticate by the source, so the kernel must not
	// choose another, as it would by a group's scope or for a newer address.
	if s.source.IsValid() && b.To.Addr().IsMulticast() {
		controlLen += v.setSource(controlLen, s.source, s.config.Interface.Index)
	}
	v.attach(&s.batch[i], b.Data, controlLen)
}

// write sends at least one of msgs, or returns the first one's error.
func (s *sender) write(msgs []mmsghdr) (int, error) {
	call := &s.call
	call.msgs = msgs
	err := s.socket.Write(s.attempt)
	switch {
	case errors.Is(err, net.ErrClosed):
		return 0, net.ErrClosed
	case err != nil:
		return 0, err
	case call.errno != 0:
		return 0, os.NewSyscallError("sendmmsg", call.errno)
	}
	return call.n, nil
}

func (s *sender) try(fd uintptr) (done bool) {
	s.call.n, s.call.errno = s.sendmmsg(int(fd), s.call.msgs)
	return s.call.errno != unix.EAGAIN
}

// mayBeOffload reports whether err is among the ways in which kernels,
// drivers and IPsec refuse a burst.
func mayBeOffload(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) ||
		errors.Is(err, unix.EMSGSIZE) || errors.Is(err, unix.EOPNOTSUPP)
}

// sendSingly sends the refused burst in slot i datagram by datagram. The same
// errors also mean a bad size or destination, so the offload is blamed only
// if the datagrams then pass.
func (s *sender) sendSingly(i int, b Burst) {
	for rest := b.Data; len(rest) > 0; {
		n := min(b.Size, len(rest))
		s.prepare(i, Burst{To: b.To, Data: rest[:n], Size: n})
		if _, err := s.write(s.batch[i : i+1]); err != nil {
			s.fail(b, err)
			return
		}
		s.offload.Store(false)
		rest = rest[n:]
	}
}

func (s *sender) fail(b Burst, err error) {
	if s.err != nil {
		return
	}
	if errors.Is(err, unix.EMSGSIZE) {
		err = fmt.Errorf("%d octets do not fit the path's MTU (the interface was opened for up to %d): %w",
			b.Size, s.config.maxDatagram(), err)
	}
	s.err = fmt.Errorf("multicast: send to %s on %s: %w", b.To, s.config.Interface.Name, err)
}
