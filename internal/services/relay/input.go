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
		conference: conference{env: env}, socket: socket, kind: kindUDP, began: time.Now(),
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

// handle takes the routes of the channel's outputs.
func (in *input) handle(event live.Event) {
	other, ok := event.(*live.Other)
	if !ok {
		return
	}
	m, ok := other.Event.(*mcs.Message)
	if !ok {
		return
	}
	if r, ok := parseRoute(m.Data); ok {
		in.tally.Lock()
		defer in.tally.Unlock()
		in.guard.noteRoute(time.Now(), r)
	}
}

// greet makes the outputs tell their routes before any datagram can come back from them.
func (in *input) greet(ctx context.Context, channel *live.Channel) error {
	var hello [headerLen]byte
	for {
		putHeader(hello[:], kindHello, time.Since(in.began))
		if err := channel.Send(hello[:]); err != nil {
			return err
		}
		select {
		case <-time.After(helloEvery):
		case <-ctx.Done():
			return nil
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
	s.OutBytes += traffic.SentBytes + traffic.RepairBytes
	s.Dropped += traffic.Unsent + in.turnedAway + uint64(in.overflows)
}
