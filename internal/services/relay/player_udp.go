package relay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/mcs/live"
)

const (
	// After a wait for a repair, all that has queued behind it comes at once, which would overflow
	// the player's socket. So it leaves at most catchUp times as fast as it came to its input.
	catchUp = 3
	// A longer pause at the input counts as longestGap.
	longestGap = 30 * time.Millisecond
	// Timers are coarse, so a datagram may leave this much before its time.
	leeway = 2 * time.Millisecond

	// After a socket has failed, datagrams are dropped for redialPause.
	redialPause = time.Second
)

// A udpSender is a player at a UDP address.
type udpSender struct {
	*player
	log     *slog.Logger
	to      Endpoint
	spacing spacing

	state    sync.Mutex // guards the rest
	socket   net.Conn   // nil after a failure
	failure  error
	failedAt time.Time
}

// newUDPSender fails for what cannot mend by itself. A route or a name may come later.
func newUDPSender(log *slog.Logger, to Endpoint) (*udpSender, error) {
	if _, err := dialerFor(to); err != nil {
		return nil, err
	}
	s := &udpSender{player: newPlayer(to.HostPort(), to.scheme), log: log, to: to}
	s.spacing.sources = recent[live.StreamID, departure]{life: sourceLife, most: maxSources}
	return s, nil
}

func (s *udpSender) run(ctx context.Context) error {
	defer context.AfterFunc(ctx, s.close)()
	_, _ = s.dial(ctx) // so that the route is known before the first datagram
	for {
		q, _, err := s.next(ctx)
		if err != nil {
			return err
		}
		if wait := s.spacing.wait(time.Now(), q); wait > leeway {
			time.Sleep(wait)
		}
		s.count(len(q.payload), s.send(ctx, q.payload))
	}
}

func (s *udpSender) send(ctx context.Context, payload []byte) error {
	socket, err := s.dial(ctx)
	if err != nil {
		return err
	}
	_, err = socket.Write(payload)
	if errors.Is(err, syscall.ECONNREFUSED) { // That was about an earlier datagram.
		_, err = socket.Write(payload)
	}
	aboutTheDatagram := errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.EMSGSIZE)
	if err != nil && !aboutTheDatagram && ctx.Err() == nil {
		s.close()
		s.settle(nil, err)
	}
	return err
}

// dial returns the socket, which it opens if there is none.
func (s *udpSender) dial(ctx context.Context) (net.Conn, error) {
	s.state.Lock()
	socket := s.socket
	failure := s.failure
	resting := time.Since(s.failedAt) < redialPause
	s.state.Unlock()
	if socket != nil || resting {
		return socket, failure
	}
	dialer, err := dialerFor(s.to)
	if err == nil {
		socket, err = dialer.DialContext(ctx, "udp", s.to.HostPort())
	}
	s.settle(socket, err)
	return socket, err
}

// settle records a new socket, or why there is none.
func (s *udpSender) settle(socket net.Conn, err error) {
	s.state.Lock()
	defer s.state.Unlock()
	if err != nil {
		if time.Since(s.failedAt) >= complaintPause {
			s.log.Warn("cannot send datagrams", "to", s.to, "cause", err)
		}
		s.failedAt = time.Now()
	}
	s.socket = socket
	s.failure = err
}

func (s *udpSender) close() {
	s.state.Lock()
	defer s.state.Unlock()
	if s.socket != nil {
		s.socket.Close()
	}
}

func (s *udpSender) route() (route, bool) {
	s.state.Lock()
	defer s.state.Unlock()
	if s.socket == nil {
		return route{}, false
	}
	return route{plain(s.socket.LocalAddr().(*net.UDPAddr).AddrPort()), s.to.port, thisHost()}, true
}

func (s *udpSender) problem() string {
	s.state.Lock()
	defer s.state.Unlock()
	if s.failure == nil {
		return ""
	}
	return fmt.Sprintf("cannot send to %s: %v", s.to, s.failure)
}

// spacing keeps each source's datagrams apart: see catchUp.
type spacing struct {
	sources recent[live.StreamID, departure]
}

// A departure is when a source's last datagram came to its input, and when it was due to leave.
type departure struct {
	at  uint32
	due time.Time
}

// wait returns how long q is to wait before it leaves.
func (s *spacing) wait(now time.Time, q queued) time.Duration {
	last, _ := s.sources.get(now, q.source)
	gap := min(time.Duration(q.at-last.at)*time.Microsecond, longestGap)
	due := last.due.Add(gap / catchUp)
	// What a timer has overslept may be made up, and an idle time may not.
	if earliest := now.Add(-leeway); due.Before(earliest) {
		due = earliest
	}
	s.sources.put(now, q.source, departure{q.at, due})
	return due.Sub(now)
}
