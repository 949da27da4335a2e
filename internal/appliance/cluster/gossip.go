package cluster

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	// packetSize fits the least MTU of IPv6.
	packetSize = 1200
	// maxBroadcast leaves room for memberlist's headers and encryption. A longer
	// entry travels by push/pull alone.
	maxBroadcast = 1100
	leaveTime    = time.Second
)

// A gossip is memberlist on one address, and its aliases. Memberlist cannot change its address,
// so a gateway that moves starts another.
type gossip struct {
	c       *Cluster
	self    peer
	bound   netip.AddrPort
	sockets *aliasedTransport
	nat     *natTransport
	list    *memberlist.Memberlist

	// Summaries change all the time, and get only the room that the rest leaves.
	urgent, summaries memberlist.TransmitLimitedQueue
	closed            atomic.Bool
	cancel            context.CancelFunc
}

// tune sets memberlist's timers for a LAN. A dead gateway is known in about 5 s,
// and a live one has 3 s or more to deny a suspicion.
func tune(m *memberlist.Config) {
	m.ProbeInterval = 500 * time.Millisecond
	m.ProbeTimeout = 250 * time.Millisecond
	m.SuspicionMult = 6
	m.SuspicionMaxTimeoutMult = 2
	m.AwarenessMaxMultiplier = 2
	m.GossipInterval = 100 * time.Millisecond
	m.PushPullInterval = 3 * time.Second
	m.TCPTimeout = 2 * time.Second
	m.UDPBufferSize = packetSize
	// Compression allocates for each datagram, and saves little on so few octets.
	m.EnableCompression = false
}

// advertised returns what the others are told to call, if gossip is bound to addr.
func (c *Cluster) advertised(addr netip.Addr) (netip.Addr, error) {
	addr = cmp.Or(c.cfg.Advertise, addr)
	if addr.IsUnspecified() || needsZone(addr) {
		return addr, fmt.Errorf("other gateways cannot be told to call %v: set cluster.bind or cluster.advertise to a routable address", addr)
	}
	return addr, nil
}

func (c *Cluster) openGossip(addr, advertised netip.Addr, generation int) (*gossip, error) {
	first, port, err := c.net.listen(netip.AddrPortFrom(addr, c.cfg.Port), c.log.Handler())
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	g := &gossip{c: c, bound: netip.AddrPortFrom(addr, port), cancel: cancel}
	g.sockets = withAliases(first, g.bound, c.net, c.log)
	g.nat = throughNAT(g.sockets, c, generation)
	t := boundStreams(g.nat, c.log)
	g.self = peer{identity: c.identityAt(advertised, generation), gossip: netip.AddrPortFrom(advertised, port)}

	m := memberlist.DefaultLANConfig()
	tune(m)
	// With a name of its own for each run and address, memberlist never has to
	// settle a conflict, which it does by ignoring the newcomer.
	m.Name = g.self.nodeName()
	m.AdvertiseAddr = advertised.String()
	m.AdvertisePort = int(port)
	m.Transport = transport{t, func(address string, timeout time.Duration) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return g.dial(ctx, g.nat.standIn(address))
	}}
	m.Keyring = c.keyring
	m.Delegate = g
	m.Events = g
	m.LogOutput = &logAdapter{log: c.log, closed: &g.closed}
	for _, q := range []*memberlist.TransmitLimitedQueue{&g.urgent, &g.summaries} {
		q.RetransmitMult = m.RetransmitMult
		q.NumNodes = func() int { return len(c.dir.peers()) + 1 }
	}
	g.list, err = memberlist.Create(m)
	if err != nil {
		cancel()
		_ = t.Shutdown() // err says more
		return nil, err
	}
	return g, nil
}

// dial makes memberlist's calls. They go to each member in turn, and so find a firewall
// before the tree needs a call.
func (g *gossip) dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := g.c.net.dial(ctx, address)
	if err != nil {
		at, _ := netip.ParseAddrPort(address) // an invalid one is no member's
		for _, p := range g.c.membersAt(at) {
			g.c.doubt(p.ID)
		}
	}
	return conn, err
}

// nodeName is the gateway's name in memberlist.
func (id identity) nodeName() string {
	return fmt.Sprintf("%s/%x.%d", id.Name, uint64(id.ID), id.Generation)
}

// close tells the others, for at most the given time.
func (g *gossip) close(limit time.Duration) {
	g.closed.Store(true)
	if limit > 0 {
		_ = g.list.Leave(limit) // those who miss it find out by probing
	}
	g.cancel()
	_ = g.list.Shutdown() // always nil
}

// A transport is memberlist's, with calls that end when gossip does.
type transport struct {
	memberlist.Transport
	dial func(string, time.Duration) (net.Conn, error)
}

func (t transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	return t.dial(address, timeout)
}

// A broadcast replaces any earlier one of the same entry.
type broadcast struct {
	name    string
	message []byte
}

func (b broadcast) Name() string                        { return b.name }
func (b broadcast) Message() []byte                     { return b.message }
func (broadcast) Invalidates(memberlist.Broadcast) bool { return false }
func (broadcast) Finished()                             {}

func (g *gossip) spread(e entry) {
	b := broadcast{fmt.Sprintf("%x/%s", uint64(e.Owner), e.Key), encodeEntries(e)}
	if len(b.message) > maxBroadcast {
		return
	}
	q := &g.urgent
	if e.Key == keySummary {
		q = &g.summaries
	}
	q.QueueBroadcast(b)
	q.Prune(maxRecords)
}

// NodeMeta fits the limit: New has checked it with the longest addresses.
func (g *gossip) NodeMeta(int) []byte { return marshal(g.self.identity) }

func (g *gossip) GetBroadcasts(overhead, limit int) [][]byte {
	messages := g.urgent.GetBroadcasts(overhead, limit)
	for _, m := range messages {
		limit -= overhead + len(m)
	}
	return append(messages, g.summaries.GetBroadcasts(overhead, limit)...)
}

func (g *gossip) NotifyMsg(b []byte) {
	entries, err := decodeEntries(b)
	if err != nil {
		g.c.log.Debug("gossip ignored", "cause", err)
	}
	for _, e := range entries {
		if g.c.dir.merge(time.Now(), e) {
			g.spread(e)
		}
	}
}

func (g *gossip) LocalState(bool) []byte {
	entries := g.c.dir.entries(g.self.ID, "")
	for _, p := range g.c.dir.peers() {
		entries = append(entries, g.c.dir.entries(p.ID, "")...)
	}
	return encodeEntries(entries...)
}

func (g *gossip) MergeRemoteState(b []byte, _ bool) { g.NotifyMsg(b) }

func (g *gossip) NotifyJoin(n *memberlist.Node) {
	if g.closed.Load() {
		return
	}
	addr, _ := netip.AddrFromSlice(n.Addr)
	at := netip.AddrPortFrom(addr.Unmap(), n.Port)
	id, err := unmarshal[identity](n.Meta)
	if err != nil {
		g.c.problems.set("member "+n.Name, fmt.Sprintf("the member at %v is left out: %v", at, err))
		return
	}
	if at == g.self.gossip {
		return // this gateway, or its last run
	}
	g.c.dir.editNodes(func(nodes map[string]peer) { nodes[n.Name] = peer{id, at} })
	if id.ID != g.self.ID {
		g.c.joiner.remember(id.Name, at)
		g.c.log.Info("gateway joined the cluster", "gateway", id.Name, "address", at)
	}
}

// NotifyUpdate has nothing to do, since an identity does not change.
func (g *gossip) NotifyUpdate(*memberlist.Node) {}

func (g *gossip) NotifyLeave(n *memberlist.Node) {
	if g.closed.Load() {
		return
	}
	g.c.problems.set("member "+n.Name, "")
	var gone peer
	g.c.dir.editNodes(func(nodes map[string]peer) {
		gone = nodes[n.Name]
		delete(nodes, n.Name)
	})
	for _, p := range g.c.dir.peers() {
		if p.ID == gone.ID || p.gossip == gone.gossip {
			return // it has moved or restarted
		}
	}
	if gone.ID != 0 && gone.ID != g.self.ID {
		g.c.log.Info("gateway left the cluster, or stopped answering", "gateway", gone.Name, "address", gone.gossip)
	}
}
