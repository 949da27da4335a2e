package cluster

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mapgw/mapgw/multicast"
)

// Each gateway multicasts a beacon as it would data, and gossips whose beacons it hears.

const (
	beaconInterval = time.Second
	// beaconLife is how long a gateway counts as heard. It outlasts a burst of loss, a switch
	// that restarts, and gossip's finding that the gateway is dead.
	beaconLife = 20 * time.Second
)

// Beacons says how a gateway multicasts. The zero value is for one that does not.
type Beacons struct {
	Interface *net.Interface
	Address   netip.Addr // the interface's; the socket is opened anew when it changes
	Group     netip.AddrPort
	TTL       int
}

func (b Beacons) same(o Beacons) bool {
	if b.Interface == nil || o.Interface == nil {
		return b.Interface == o.Interface
	}
	return b.Interface.Index == o.Interface.Index && b.Address == o.Address && b.Group == o.Group && b.TTL == o.TTL
}

// A beaconSocket is what beacons use of a *multicast.Endpoint.
type beaconSocket interface {
	Info() multicast.Info
	Join(netip.AddrPort) error
	JoinSource(netip.AddrPort, netip.Addr) error
	Leave(netip.AddrPort) error
	LeaveSource(netip.AddrPort, netip.Addr) error
	Send([]multicast.Burst) error
	Receive() ([]multicast.Datagram, error)
	Close() error
}

// A beaconChannel is what to join to hear a gateway. Each names its own, since pools may differ.
type beaconChannel struct {
	Group  netip.AddrPort `json:"group"`
	Source netip.Addr     `json:"source,omitzero"` // only if the group is source-specific
}

func (ch beaconChannel) join(s beaconSocket) error {
	if ch.Source.IsValid() {
		return s.JoinSource(ch.Group, ch.Source)
	}
	return s.Join(ch.Group)
}

func (ch beaconChannel) leave(s beaconSocket) error {
	if ch.Source.IsValid() {
		return s.LeaveSource(ch.Group, ch.Source)
	}
	return s.Leave(ch.Group)
}

// A beaconer sends and hears beacons. Its fields belong to the goroutine that runs
// runBeacons, except for those below the mutex.
type beaconer struct {
	c        *Cluster
	settings Beacons
	socket   beaconSocket // nil unless it is open
	channel  beaconChannel
	worked   time.Time // when the socket was opened, or last sent
	joined   map[beaconChannel]bool
	seq      uint64
	receiver sync.WaitGroup

	mu    sync.Mutex
	heard map[gatewayID]heardBeacon
}

type heardBeacon struct {
	last greeting
	at   time.Time
}

func (c *Cluster) runBeacons(ctx context.Context) {
	b := &beaconer{c: c, heard: map[gatewayID]heardBeacon{}}
	defer b.close()
	var found regionFinder
	var missed silenceFinder
	every(ctx, beaconInterval, nil, func() {
		now := time.Now()
		b.open(now, c.cfg.Beacons())
		b.publish(now)
		hearings := c.hearings()
		if b.socket != nil {
			b.follow(hearings)
			b.send(now)
		}
		settled := found.settle(now, findRegions(hearings))
		c.regions.Store(&settled)
		c.silences.Store(new(missed.find(now, c.self.ID, hearings)))
	})
}

// open makes the socket suit the settings. One that cannot send may have lost its source address.
func (b *beaconer) open(now time.Time, settings Beacons) {
	if !settings.same(b.settings) || now.Sub(b.worked) > beaconLife {
		b.close()
	}
	b.settings = settings
	if b.socket != nil || settings.Interface == nil {
		return
	}
	socket, err := b.c.net.openBeacons(settings)
	if err != nil {
		b.c.log.Debug("cannot send beacons", "cause", err)
		return
	}
	b.socket = socket
	b.worked = now
	b.joined = map[beaconChannel]bool{}
	b.channel = beaconChannel{Group: settings.Group}
	if multicast.SourceSpecific(settings.Group.Addr()) {
		b.channel.Source = socket.Info().Source
	}
	b.receiver.Go(func() { b.receive(socket) })
}

func (b *beaconer) close() {
	if b.socket != nil {
		_ = b.socket.Close() // nothing is in flight
		b.receiver.Wait()
		b.socket = nil
	}
}

// follow keeps the socket in the channels of all the others that have its IP version.
func (b *beaconer) follow(hearings map[gatewayID]hearing) {
	wanted := map[beaconChannel]bool{}
	for id, h := range hearings {
		if id != b.c.self.ID && h.ipv6() == b.channel.Group.Addr().Is6() {
			wanted[h.beaconChannel] = true
		}
	}
	for ch := range b.joined {
		if !wanted[ch] {
			_ = ch.leave(b.socket) // at worst it goes on hearing
			delete(b.joined, ch)
		}
	}
	for ch := range wanted {
		if !b.joined[ch] && ch.join(b.socket) == nil {
			b.joined[ch] = true
		}
	}
}

func (b *beaconer) send(now time.Time) {
	if len(b.c.dir.peers()) == 0 {
		b.worked = now
		return
	}
	b.seq++
	g := greeting{Kind: beacon, From: b.c.self.ID, Seq: b.seq}
	if b.socket.Send([]multicast.Burst{{To: b.channel.Group, Data: g.encode(b.c.keys())}}) == nil {
		b.worked = now
	}
}

func (b *beaconer) receive(socket beaconSocket) {
	for {
		datagrams, err := socket.Receive()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(retryTime)
		}
		for _, d := range datagrams {
			b.hear(time.Now(), d.Data)
		}
	}
}

func (b *beaconer) hear(now time.Time, datagram []byte) {
	if !isGreeting(datagram) {
		return
	}
	g, sound := decodeGreeting(datagram, b.c.keys())
	if _, member := b.c.dir.peer(g.From); !sound || !member || g.Kind != beacon {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if g.after(b.heard[g.From].last) {
		b.heard[g.From] = heardBeacon{g, now}
	}
}

// publish gossips this gateway's hearing.
func (b *beaconer) publish(now time.Time) {
	if b.socket == nil {
		b.c.publish(keyHearing, nil)
		return
	}
	h := hearing{beaconChannel: b.channel}
	b.mu.Lock()
	for _, id := range slices.Sorted(maps.Keys(b.heard)) {
		if now.Sub(b.heard[id].at) <= beaconLife {
			h.Heard = binary.BigEndian.AppendUint64(h.Heard, uint64(id))
		} else if _, member := b.c.dir.peer(id); !member {
			delete(b.heard, id)
		}
	}
	b.mu.Unlock()
	b.c.publish(keyHearing, marshal(h))
}
