package simlan

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"
)

const (
	// Ethernet, IPv4 and UDP headers.
	udpOverhead = 14 + 20 + 8
	latency     = 50 * time.Microsecond
	gigabit     = 125_000_000
)

// A LAN is a switch and its hosts.
type LAN struct {
	Clock
	// Rand is the run's one source of chance.
	Rand  *rand.Rand
	hosts []*Host
	// hearers has the hosts at each address or in each group, in the order of hosts.
	hearers map[netip.AddrPort][]*Host
}

// New returns an empty LAN.
func New(seed uint64) *LAN {
	return &LAN{
		Clock:   Clock{now: time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)},
		Rand:    rand.New(rand.NewPCG(seed, 0)),
		hearers: map[netip.AddrPort][]*Host{},
	}
}

// Sent returns the octets that all hosts have put on the wire, headers included.
func (l *LAN) Sent() (n int64) {
	for _, h := range l.hosts {
		n += h.Sent
	}
	return n
}

// Faults is what befalls the datagrams on their way to one host. Streams are
// spared: their repair is the kernel's business.
type Faults struct {
	Loss      float64       // the share that is dropped; 1 is an outage
	Duplicate float64       // the share that arrives twice
	Reorder   float64       // the share that is held back ...
	Jitter    time.Duration // ... by up to this long
	// NoMulticast drops all that is sent to a group.
	NoMulticast bool
	// MaxSize, unless zero, drops longer datagrams.
	MaxSize int
	// DeafTo drops all from one host.
	DeafTo *Host
}

// A Port is one direction of a host's port on the switch.
type Port struct {
	// Rate is in octets a second.
	Rate int
	// Queue is the longest that a datagram waits before it is dropped instead.
	Queue time.Duration
	free  time.Time
}

func (p *Port) full(at time.Time) bool { return p.free.Sub(at) > p.Queue }

// pass returns when n octets that come at the given time have crossed.
func (p *Port) pass(at time.Time, n int) time.Time {
	p.free = later(p.free, at).Add(time.Duration(n) * time.Second / time.Duration(p.Rate))
	return p.free
}

// A Host has one datagram socket, which hears its own address and its groups.
type Host struct {
	Addr    netip.AddrPort
	Faults  Faults
	Out, In Port
	// GroupIn, if it has a rate, takes the place of In for what is sent to a group. Wi-Fi
	// carries that much more slowly than the rest.
	GroupIn Port
	// Receive is called with each datagram, which it may keep.
	Receive func(from netip.AddrPort, data []byte)
	// Sent counts the octets put on the wire.
	Sent int64

	lan    *LAN
	groups map[netip.AddrPort]int
}

// AddHost plugs a host in, at a gigabit a second.
func (l *LAN) AddHost() *Host {
	n := len(l.hosts) + 1
	h := &Host{
		Addr:    netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(n >> 8), byte(n)}), 1504),
		Out:     Port{Rate: gigabit, Queue: time.Second},
		In:      Port{Rate: gigabit, Queue: 50 * time.Millisecond},
		Receive: func(netip.AddrPort, []byte) {},
		lan:     l,
		groups:  map[netip.AddrPort]int{},
	}
	l.hosts = append(l.hosts, h)
	l.hearers[h.Addr] = []*Host{h}
	return h
}

// Join adds a membership. They are counted.
func (h *Host) Join(group netip.AddrPort) {
	h.groups[group]++
	if h.groups[group] == 1 {
		members := h.lan.hearers[group]
		i, _ := slices.BinarySearchFunc(members, h, func(a, b *Host) int { return a.Addr.Compare(b.Addr) })
		h.lan.hearers[group] = slices.Insert(members, i, h)
	}
}

// Leave removes a membership.
func (h *Host) Leave(group netip.AddrPort) {
	h.groups[group]--
	if h.groups[group] == 0 {
		delete(h.groups, group)
		h.lan.hearers[group] = slices.DeleteFunc(h.lan.hearers[group], func(m *Host) bool { return m == h })
	}
}

// Groups returns the number of groups joined.
func (h *Host) Groups() int { return len(h.groups) }

// Send sends a copy of data to a host or a group. A sender that is in the group
// hears itself.
func (h *Host) Send(to netip.AddrPort, data []byte) {
	l := h.lan
	if h.Out.full(l.now) {
		return
	}
	data = bytes.Clone(data)
	h.Sent += int64(len(data) + udpOverhead)
	l.At(h.Out.pass(l.now, len(data)+udpOverhead), func() {
		for _, r := range l.hearers[to] {
			switch {
			case r.Addr == to:
				r.arrive(h, &r.In, data)
			case r.Faults.NoMulticast:
			case r.GroupIn.Rate > 0:
				r.arrive(h, &r.GroupIn, data)
			default:
				r.arrive(h, &r.In, data)
			}
		}
	})
}

func (h *Host) arrive(from *Host, in *Port, data []byte) {
	l := h.lan
	f := h.Faults
	tooLarge := f.MaxSize > 0 && len(data) > f.MaxSize
	if f.DeafTo == from || tooLarge || l.chance(f.Loss) || in.full(l.now) {
		return
	}
	at := in.pass(l.now, len(data)+udpOverhead).Add(latency)
	deliver := func() { h.Receive(from.Addr, data) }
	if l.chance(f.Duplicate) {
		l.At(at.Add(l.upTo(f.Jitter)), deliver)
	}
	if l.chance(f.Reorder) {
		at = at.Add(l.upTo(f.Jitter))
	}
	l.At(at, deliver)
}

func (l *LAN) chance(p float64) bool { return p > 0 && l.Rand.Float64() < p }

func (l *LAN) upTo(d time.Duration) time.Duration { return time.Duration(l.Rand.Int64N(int64(d) + 1)) }
