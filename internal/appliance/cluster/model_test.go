package cluster

import (
	"context"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/internal/mcs/engine"
	"github.com/mapgw/mapgw/internal/mcs/partner"
	"github.com/mapgw/mapgw/mcs"
)

// A model is a provider with only the shape of a domain. Its connections never
// time out, so one to a vanished host lasts until the cluster cuts it.
type model struct {
	host      *host
	maxHeight int  // also stands for all the parameters that must agree
	deaf      bool // its MAP port is behind a firewall
	stranger  bool // it runs the first release, and is no one's partner
	up        *edge
	below     []*edge
	firstID   mcs.ChannelID
	losses    int // of its terminals
	calls     int

	introduction introduction
	epoch        partner.RoundID
	repairs      uint64
	repairing    bool
	changed      chan struct{}
}

type edge struct {
	lower, higher *model
	peer          net.Addr
	relay         bool
}

func (m *model) connect(higher *model) {
	m.up = &edge{m, higher, m.peer(), m.host.relaysFrom(higher.introduction.address)}
	higher.below = append(higher.below, m.up)
	m.signal()
}

func (m *model) peer() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(m.host.addr, uint16(40000+m.calls)))
}

func (m *model) disconnect() {
	if e := m.up; e != nil {
		e.higher.below = slices.DeleteFunc(e.higher.below, func(other *edge) bool { return other == e })
		m.up = nil
		m.calls++
		m.signal()
	}
}

func (m *model) signal() {
	close(m.changed)
	m.changed = make(chan struct{})
}

// eradicate ends the uplink and all below (13.6).
func (m *model) eradicate() {
	for len(m.below) > 0 {
		m.below[0].lower.eradicate()
	}
	m.losses++
	m.disconnect()
	m.epoch = m.host.w.newEpoch()
}

func (m *model) height() (h int) {
	for _, e := range m.below {
		h = max(h, e.lower.height())
	}
	return h + 1
}

func (m *model) top() *model {
	for m.up != nil {
		m = m.up.higher
	}
	return m
}

func (m *model) calledAsRelay(string) (relay bool) {
	m.host.w.do(func() { relay = m.up != nil && m.up.relay })
	return relay
}

func (m *model) Name() string { return "ops" }

func (m *model) Status(context.Context) (s mcs.Status, err error) {
	m.host.w.do(func() {
		s = mcs.Status{Top: m.up == nil, Height: m.height(), Parameters: mcs.Parameters{MaxHeight: m.maxHeight}}
		for _, e := range m.below {
			s.Connections = append(s.Connections, mcs.ConnectionStatus{Peer: e.peer.String()})
		}
	})
	return s, nil
}

func (m *model) Upward(context.Context) (u engine.Upward, err error) {
	m.host.w.do(func() { u.Changed = m.changed })
	return u, nil
}

func (m *model) PreferIDs(_ context.Context, first, _ mcs.ChannelID) error {
	m.host.w.do(func() { m.firstID = first })
	return nil
}

func (m *model) call(ctx context.Context, hostport string, userData []byte) ([]byte, error) {
	w := m.host.w
	other := m.host.reach(hostport)
	var peer net.Addr
	var silent, killed bool
	w.do(func() {
		silent = other == nil || other.domain.deaf
		killed = other != nil && other.killed
		peer = m.peer()
	})
	if silent || other.blocks(hostport) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	if killed {
		return nil, syscall.ECONNREFUSED
	}
	answer, err := other.Accept(ctx, mcs.Incoming{Domain: "ops", Scheme: "map", Peer: peer, UserData: userData})
	if err != nil {
		return nil, &mcs.RefusedError{Result: mcs.ErrUserRejected, UserData: answer}
	}
	time.Sleep(5 * time.Millisecond) // the rest of the handshake
	w.do(func() {
		higher := other.domain
		switch {
		case higher.maxHeight != m.maxHeight:
			err = &mcs.RefusedError{Result: mcs.ErrParametersUnacceptable}
		case higher.top() == m:
			w.t.Errorf("%s closes a cycle", m.host.cfg.Name)
			err = io.EOF
		default:
			m.connect(higher)
			for _, member := range m.root().subtree() {
				member.epoch = m.root().epoch
			}
		}
	})
	return answer, err
}

// oneDomain holds when the hosts are one tree, and know its top.
func oneDomain(hosts ...*host) func() bool {
	return func() bool {
		top := topOf(hosts[0])
		return slices.Contains(hosts, top) && !slices.ContainsFunc(hosts, func(h *host) bool {
			p, _ := h.Placement("ops")
			return topOf(h) != top || p.Top != top.cfg.Name
		})
	}
}

func topOf(h *host) (top *host) {
	h.w.do(func() { top = h.domain.top().host })
	return top
}

func losses(hosts ...*host) (n int) {
	for _, h := range hosts {
		h.w.do(func() { n += h.domain.losses })
	}
	return n
}

func haveMembers(n int, hosts ...*host) func() bool {
	return func() bool { return !slices.ContainsFunc(hosts, func(h *host) bool { return len(h.Members()) != n }) }
}
