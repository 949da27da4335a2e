package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const (
	// A sender counts as a source for sourceLife after its last datagram, or up to twice that.
	sourceLife = 2 * time.Second
	maxSources = 4096
	// A datagram that is turned away is logged at most once in complaintPause.
	complaintPause = 10 * time.Second
)

var errLoop = errors.New("it has been on this channel already, so there is a loop")

// An input sends on the channel what comes to a UDP socket.
type input struct {
	conference
	socket *net.UDPConn
	kind   kind
	began  time.Time
	joined chan struct{} // wakes greet

	tally   sync.Mutex // guards the rest
	guard   *loopGuard
	sources recent[netip.AddrPort, struct{}]

	datagrams, octets uint64
	turnedAway        uint64
	overflows         uint32 // at the socket
	complaint         string
	complainedAt      time.Time
}

func newInput(env service.Env, from Endpoint) (*input, error) {
	socket, err := listenUDP(from)
	if err != nil {
		return nil, err
	}
	at := socket.LocalAddr().(*net.UDPAddr)
	in := &input{
		conference: conference{env: env}, socket: socket, kind: kindUDP, began: time.Now(), joined: make(chan struct{}, 1),
		guard: newLoopGuard(uint16(at.Port)), sources: recent[netip.AddrPort, struct{}]{life: sourceLife, most: maxSources},
	}
	if from.scheme == "rtp" {
		in.kind = kindRTP
	}
	env.Log.Info("listening for datagrams", "address", at)
	return in, nil
}

func (in *input) run(ctx context.Context) error {
	defer in.socket.Close()
	channel, err := in.open(true)
	if err != nil {
		return err
	}
	defer in.close()
	tasks, running := errgroup.WithContext(ctx)
	context.AfterFunc(running, func() { in.socket.Close() })
	tasks.Go(func() error { return in.receive(running, in.handle) })
	tasks.Go(func() error { return in.read(channel) })
	tasks.Go(func() error { return in.greet(running, channel) })
	return tasks.Wait()
}

// handle takes the news of a connection, and the routes of the channel's outputs.
func (in *input) handle(event live.Event) {
	other, ok := event.(*live.Other)
	if !ok {
		return
	}
	switch e := other.Event.(type) {
	case *mcs.Connected:
		select {
		case in.joined <- struct{}{}:
		default:
		}
	case *mcs.Message:
		if r, ok := parseRoute(e.Data); ok && r.reaches(in.guard.port) {
			in.tally.Lock()
			defer in.tally.Unlock()
			in.guard.outputs.put(time.Now(), r.from, struct{}{})
		}
	}
}

// greet makes the outputs tell their routes before any datagram can come back from them.
func (in *input) greet(ctx context.Context, channel *live.Channel) error {
	var hello [headerLen]byte
	for {
		select {
		case <-in.joined:
		case <-time.After(helloEvery):
		case <-ctx.Done():
			return nil
		}
		if in.currentUser() == nil {
			continue // It would only expire, and count as a drop.
		}
		putHeader(hello[:], kindHello, time.Since(in.began))
		if err := channel.Send(hello[:]); err != nil {
			return err
		}
	}
}

func (in *input) read(channel *live.Channel) error {
	message := make([]byte, headerLen+math.MaxUint16)
	control := make([]byte, unix.CmsgSpace(4))
	for {
		n, controlLen, _, from, err := in.socket.ReadMsgUDPAddrPort(message[headerLen:], control)
		if err != nil {
			return fmt.Errorf("receive a datagram: %w", err)
		}
		now := time.Now()
		if !in.admit(now, plain(from), message[headerLen:headerLen+n], overflows(control[:controlLen])) {
			continue
		}
		putHeader(message, in.kind, now.Sub(in.began))
		if err := channel.Send(message[:headerLen+n]); err != nil {
			return err
		}
	}
}

// admit counts a datagram, and reports whether it is to go on the channel.
func (in *input) admit(now time.Time, from netip.AddrPort, payload []byte, overflows uint32) bool {
	err := in.env.Check(from.Addr())
	in.tally.Lock()
	defer in.tally.Unlock()
	in.overflows = overflows
	if err == nil && in.guard.loops(now, from, payload) {
		err = errLoop
	}
	if err == nil {
		in.datagrams++
		in.octets += uint64(len(payload))
		in.sources.put(now, from, struct{}{})
		return true
	}
	in.turnedAway++
	if now.Sub(in.complainedAt) >= complaintPause {
		in.complainedAt = now
		in.complaint = fmt.Sprintf("a datagram from %s was refused: %v", from, err)
		in.env.Log.Warn("datagram refused", "peer", from, "cause", err)
	}
	return false
}

func (in *input) addStatus(s *service.Status) {
	traffic := in.conference.addStatus(s)
	in.tally.Lock()
	defer in.tally.Unlock()
	now := time.Now()
	if now.Sub(in.complainedAt) < 2*complaintPause {
		s.Problem = cmp.Or(s.Problem, in.complaint)
	}
	s.Listen = append(s.Listen, in.socket.LocalAddr().String())
	s.Sources += in.sources.count(now)
	s.Frames += in.datagrams
	s.InBytes += in.octets
	s.OutBytes += in.octets + traffic.RepairBytes
	s.Dropped += traffic.Unsent + uint64(in.overflows)
	s.Refused += in.turnedAway
}
