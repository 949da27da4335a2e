package cluster

import (
	"context"
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// Memberlist sends everything to the address that a member advertises, even the answer to
// its ping. Behind a NAT that address leads nowhere, and the member would be taken for dead.
// So members greet each other. One that is greeted from another address than the advertised
// one sends that member's datagrams there, and the member keeps that way open.

const (
	greetTick = 250 * time.Millisecond
	// translatedPause is between the greetings through a NAT. It is less than the time to
	// deny a suspicion, so that a NAT which forgets its table costs no membership.
	translatedPause = time.Second
	directPause     = time.Minute
	// An unanswered greeting is repeated at doubling intervals, up to this.
	longestGreetPause = 8 * time.Second
	// detourLife is how long an address holds after the last greeting from it.
	detourLife = 30 * time.Second
)

// natTransport is a transport that also reaches members behind a NAT, by datagram.
type natTransport struct {
	memberlist.Transport
	c          *Cluster
	generation uint32
	packets    chan *memberlist.Packet
	ctx        context.Context // ends what is running
	stop       context.CancelFunc
	running    sync.WaitGroup

	// These belong to the goroutine that runs run.
	seq           uint64
	acquaintances map[gatewayID]*acquaintance
	trials        map[gatewayID]*trial
	hiddenFrom    map[netip.AddrPort]bool // the members that cannot call this gateway

	mu      sync.Mutex
	detours map[netip.AddrPort]detour // by the advertised address
	relays  map[netip.AddrPort]relay  // the same
}

// An acquaintance is what a gateway keeps of its greetings with one member.
type acquaintance struct {
	last       greeting  // from the member
	answered   time.Time // when it last did
	next       time.Time
	retry      time.Duration
	translated bool // the member sees this gateway behind a NAT, or doubts that it can be called
}

// A detour is the address from which a member's datagrams really come.
type detour struct {
	member gatewayID
	via    netip.AddrPort
	until  time.Time
}

func throughNAT(t memberlist.Transport, c *Cluster, generation int) *natTransport {
	n := &natTransport{
		Transport: t, c: c, generation: uint32(generation), packets: make(chan *memberlist.Packet),
		acquaintances: map[gatewayID]*acquaintance{}, detours: map[netip.AddrPort]detour{},
		trials: map[gatewayID]*trial{}, hiddenFrom: map[netip.AddrPort]bool{},
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	// A gateway of the first release would take a greeting for a sign of a wrong key.
	c.publish(keyGreetings, []byte{1})
	n.running.Go(func() { n.run(n.ctx.Done()) })
	return n
}

func (n *natTransport) run(done <-chan struct{}) {
	tick := time.NewTicker(greetTick)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			n.greetThoseDue(time.Now())
		case id := <-n.c.doubts:
			n.summon(id)
		case p := <-n.Transport.PacketCh():
			if isGreeting(p.Buf) {
				n.hear(time.Now(), p)
				continue
			}
			if isRelayed(p.Buf) {
				n.passOn(p)
				continue
			}
			select {
			case n.packets <- p:
			case <-done:
				return
			}
		case <-done:
			return
		}
	}
}

func (n *natTransport) greetThoseDue(now time.Time) {
	alive := map[gatewayID]bool{}
	peers := n.c.dir.peers()
	for _, p := range peers {
		alive[p.ID] = true
		a := n.acquaintance(p.ID)
		if now.Before(a.next) || !n.takesGreetings(p) {
			continue
		}
		kind := ask
		if n.hiddenFrom[p.gossip] {
			kind = askForTrial
		}
		n.send(kind, p.ID, p.gossip)
		a.retry = min(max(2*a.retry, greetTick), longestGreetPause)
		if a.translated {
			a.retry = min(a.retry, translatedPause)
		}
		a.next = now.Add(a.retry)
	}
	maps.DeleteFunc(n.acquaintances, func(id gatewayID, _ *acquaintance) bool { return !alive[id] })
	maps.DeleteFunc(n.trials, func(id gatewayID, _ *trial) bool { return !alive[id] })
	relays := n.planRelays(now, peers)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.relays = relays
	// A member that has been given up gets no answer to its pings from now on, and so joins again.
	maps.DeleteFunc(n.detours, func(_ netip.AddrPort, d detour) bool { return !alive[d.member] || now.After(d.until) })
}

func (n *natTransport) takesGreetings(p peer) bool { return n.c.dir.value(p.ID, keyGreetings) != nil }

func (n *natTransport) acquaintance(id gatewayID) *acquaintance {
	if n.acquaintances[id] == nil {
		n.acquaintances[id] = new(acquaintance)
	}
	return n.acquaintances[id]
}

func (n *natTransport) hear(now time.Time, packet *memberlist.Packet) {
	g, sound := decodeGreeting(packet.Buf, n.c.keys())
	from, err := netip.ParseAddrPort(packet.From.String())
	if !sound || err != nil || g.To != n.c.self.ID {
		return
	}
	p, member := n.c.dir.peer(g.From)
	if !member || !g.after(n.acquaintance(p.ID).last) {
		return
	}
	a := n.acquaintance(p.ID)
	a.last = g
	switch g.Kind {
	case ask, askForTrial:
		n.note(now, p, from)
		n.send(n.judge(now, p, g.Kind, from != p.gossip), p.ID, p.gossip)
	case beacon:
	case seenDirectly:
		*a = acquaintance{last: g, answered: now, next: now.Add(directPause)}
	case onTrial, seenCallable, seenHidden:
		*a = acquaintance{last: g, answered: now, next: now.Add(translatedPause), translated: true}
	}
	n.noteVerdict(p, g.Kind)
}

// note records where a member has greeted from.
func (n *natTransport) note(now time.Time, p peer, from netip.AddrPort) {
	n.mu.Lock()
	_, known := n.detours[p.gossip]
	delete(n.detours, p.gossip)
	if from != p.gossip {
		n.detours[p.gossip] = detour{member: p.ID, via: from, until: now.Add(detourLife)}
	}
	n.mu.Unlock()
	if from != p.gossip && !known {
		n.c.log.Info("a gateway gossips from another address than it advertises, as behind a NAT", "gateway", p.Name, "address", p.gossip, "from", from)
	}
}

// isBeyond reports whether a NAT lies on the way to the member that advertises an address.
func (n *natTransport) isBeyond(advertised netip.AddrPort) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, detoured := n.detours[advertised]
	_, relayed := n.relays[advertised]
	return detoured || relayed
}

func (n *natTransport) send(kind greetingKind, to gatewayID, at netip.AddrPort) {
	n.seq++
	g := greeting{Kind: kind, From: n.c.self.ID, To: to, Generation: n.generation, Seq: n.seq}
	_, _ = n.writeDirectly(g.encode(n.c.keys()), at.String()) // it is repeated if no answer comes
}

// writeDirectly sends to an advertised address, or to where its member's datagrams come from.
func (n *natTransport) writeDirectly(b []byte, address string) (time.Time, error) {
	advertised, _ := netip.ParseAddrPort(address) // an invalid one has no detour
	n.mu.Lock()
	d, ok := n.detours[advertised]
	n.mu.Unlock()
	if ok {
		address = d.via.String()
	}
	return n.Transport.WriteTo(b, address)
}

func (n *natTransport) PacketCh() <-chan *memberlist.Packet { return n.packets }

func (n *natTransport) Shutdown() error {
	defer n.running.Wait()
	defer n.stop()
	return n.Transport.Shutdown()
}
