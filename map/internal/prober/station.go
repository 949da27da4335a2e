package prober

import (
	"cmp"
	"context"
	"errors"
	"math/bits"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/netcfg"
)

var errNoInterface = errors.New("it has no connection that uses multicast")

// A station is a temporary endpoint on one interface.
type station struct {
	flood       func([]byte)
	probe       probeID
	node        Node
	hello       hello
	endpoint    *multicast.Endpoint
	socket      Socket // the endpoint, as the node wraps it
	group       netip.AddrPort
	rosterIndex int

	mu        sync.Mutex
	sentAt    [maxRounds]time.Time
	lastHeard time.Time
	others    []other // in the order of the roster
}

type other struct {
	heard     [maxSizes]uint32 // a bit for each round, so that duplicates count once
	answers   int
	roundTrip time.Duration
}

func (s *station) run(ctx context.Context, interfaceName string, c call, p *part) {
	err := s.open(interfaceName, c)
	if s.endpoint != nil {
		defer s.endpoint.Close()
	}
	setError(s.hello.Error[:], err)
	s.flood(encode(header{kindHello, s.probe}, s.hello))
	if err != nil {
		return
	}
	select {
	case <-p.rosterReady:
	case <-time.After(rosterPatience):
		return
	case <-ctx.Done():
		return
	}
	s.rosterIndex = slices.IndexFunc(p.roster, func(x rosterLine) bool { return x.Station == s.hello.Station })
	if s.rosterIndex < 0 {
		return // it answered too late
	}
	r := report{Station: s.hello.Station}
	setError(r.Error[:], s.measure(ctx, p.roster))
	if ctx.Err() == nil {
		s.flood(encode(header{kindReport, s.probe}, r, s.tallies()))
	}
}

func (s *station) open(name string, c call) error {
	if name == "" {
		return errNoInterface
	}
	copy(s.hello.Interface[:], name)
	ifi, err := netcfg.ByName(name)
	if err != nil {
		return err
	}
	s.group = netip.AddrPortFrom(address(c.Group), c.Port)
	if ifi.Flags&net.FlagLoopback != 0 {
		s.group = netip.AddrPortFrom(address(c.Loopback), c.Port)
	}
	s.endpoint, err = multicast.Open(multicast.Config{Interface: ifi, IPv6: s.group.Addr().Is6(), TTL: int(s.hello.TTL)})
	if err != nil {
		return err
	}
	s.socket = s.endpoint
	if s.node.Wrap != nil {
		s.socket = s.node.Wrap(s.endpoint, uint64(s.probe))
	}
	if !multicast.SourceSpecific(s.group.Addr()) {
		if err := s.endpoint.Join(s.group); err != nil {
			return err
		}
	}
	info := s.endpoint.Info()
	s.hello.Source = info.Source.As16()
	s.hello.SubnetBits = subnetBits(ifi, info.Source)
	s.hello.MaxDatagram = uint16(slices.Max(sizes(info.MaxDatagram)))
	return nil
}

// subnetBits is 0, a subnet that contains everyone, if it cannot be told.
func subnetBits(ifi *net.Interface, source netip.Addr) uint8 {
	addrs, _ := ifi.Addrs()
	for _, a := range addrs {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr() == source && !p.IsSingleIP() {
			return uint8(p.Bits())
		}
	}
	return 0
}

// measure sends the test datagrams and listens to the others. It carries on after
// an error, since a station that cannot send may still hear, and returns the first.
func (s *station) measure(ctx context.Context, roster []rosterLine) (err error) {
	start := time.Now()
	s.others = make([]other, len(roster))
	for _, x := range roster {
		if source := address(x.Source); multicast.SourceSpecific(s.group.Addr()) && source.BitLen() == s.group.Addr().BitLen() {
			err = cmp.Or(err, s.endpoint.JoinSource(s.group, source))
		}
	}
	var listener sync.WaitGroup
	listener.Go(s.listen)
	defer listener.Wait()
	defer s.endpoint.Close()
	// Closing also ends a Send that is blocked on a stalled interface.
	ctx, cancel := context.WithTimeout(ctx, longestMeasure)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = s.endpoint.Close() })

	n := rounds(len(roster))
	gap := sendTime / time.Duration(n)
	// Stations take turns within the gap, so that their rounds do not meet in a switch.
	first := start.Add(settle + gap*time.Duration(s.rosterIndex)/time.Duration(len(roster)))
	for round := range n {
		if !sleepUntil(ctx, first.Add(gap*time.Duration(round))) {
			return cmp.Or(err, errors.New("it was too slow to send its whole train"))
		}
		err = cmp.Or(err, s.sendRound(round))
	}
	last := time.Now()
	for sleepUntil(ctx, last.Add(quiet)) {
		s.mu.Lock()
		heard := s.lastHeard
		s.mu.Unlock()
		if !heard.After(last) {
			break
		}
		last = heard
	}
	return err
}

func sleepUntil(ctx context.Context, t time.Time) bool {
	select {
	case <-time.After(time.Until(t)):
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *station) sendRound(round int) error {
	var bursts []multicast.Burst
	for i, size := range sizes(int(s.hello.MaxDatagram)) {
		data := probeHeader{Probe: s.probe, Sender: uint8(s.rosterIndex), Round: uint8(round), Size: uint8(i)}.encode(s.node.Sealed, size)
		bursts = append(bursts, multicast.Burst{To: s.group, Data: data})
	}
	s.mu.Lock()
	s.sentAt[round] = time.Now()
	s.mu.Unlock()
	return s.socket.Send(bursts)
}

func (s *station) listen() {
	for {
		batch, err := s.socket.Receive()
		if err != nil {
			return
		}
		var answers []multicast.Burst
		for _, d := range batch {
			if c, ok := decodeProbeHeader(d.Data, s.node.Sealed); ok && s.note(c, time.Now()) {
				c.Answer = true
				c.Sender = uint8(s.rosterIndex)
				answers = append(answers, multicast.Burst{To: d.From, Data: c.encode(s.node.Sealed, 0)})
			}
		}
		_ = s.socket.Send(answers) // The result shows a path without a round trip.
	}
}

// note counts a datagram, and reports whether to answer it.
func (s *station) note(c probeHeader, now time.Time) (answer bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.Probe != s.probe || int(c.Sender) >= len(s.others) || int(c.Sender) == s.rosterIndex ||
		int(c.Round) >= rounds(len(s.others)) || int(c.Size) >= maxSizes {
		return false
	}
	o := &s.others[c.Sender]
	if c.Answer {
		if sent := s.sentAt[c.Round]; !sent.IsZero() {
			took := max(now.Sub(sent), time.Microsecond)
			o.roundTrip = min(took, cmp.Or(o.roundTrip, took))
		}
		return false
	}
	o.heard[c.Size] |= 1 << c.Round
	s.lastHeard = now
	if c.Size > 0 || o.answers == maxAnswers {
		return false
	}
	o.answers++
	return true
}

func (s *station) tallies() []tally {
	all := make([]tally, len(s.others))
	for i, o := range s.others {
		all[i].RoundTrip = uint32(o.roundTrip.Microseconds())
		for size, heard := range o.heard {
			all[i].Heard[size] = uint8(bits.OnesCount32(heard))
		}
	}
	return all
}
