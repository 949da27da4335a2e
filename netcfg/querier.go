package netcfg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// QuerierStatus describes this host's part in a link's querier election.
type QuerierStatus struct {
	IPv6 bool `json:"ipv6"`
	// Active is true while this host sends the queries.
	Active bool `json:"active"`
	// Other is the lower address that sends them instead.
	Other netip.Addr `json:"other,omitzero"`
}

// A querier runs a router on a link's sockets.
type querier struct {
	self    netip.Addr
	router  *router // belongs to run until the querier is closed
	socket  *querySocket
	log     *slog.Logger
	state   atomic.Pointer[QuerierStatus]
	ctx     context.Context // ends the goroutines, and closes the sockets
	stop    context.CancelFunc
	running sync.WaitGroup

	heard   chan message
	warned  map[version]bool // of other routers
	failing bool             // the last general query was not sent
}

// querierAddress returns the source of a link's queries, or none with an error.
func querierAddress(ifi *net.Interface, ipv6 bool) (netip.Addr, error) {
	addrs, err := listAddresses()
	if err != nil {
		return netip.Addr{}, err
	}
	kind := "IPv4"
	suits := netip.Addr.Is4
	if ipv6 {
		// RFC 3810 5.1.14: hosts discard a query from any other address.
		kind = "link-local IPv6"
		suits = func(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }
	}
	a, ok := addrs.on(ifi.Index).firstUsable(suits)
	if !ok {
		return netip.Addr{}, fmt.Errorf("it has no %s address", kind)
	}
	if ifi.Flags&net.FlagRunning == 0 {
		return netip.Addr{}, errors.New("the link is down")
	}
	return a.local, nil
}

func startQuerier(ifi *net.Interface, self netip.Addr, s querierSettings, log *slog.Logger) (*querier, error) {
	ipv6 := self.Is6()
	socket, err := openQuerySocket(ifi, ipv6)
	if err != nil {
		return nil, err
	}
	if err := socket.joinRouterGroups(); err != nil {
		return nil, errors.Join(err, socket.conn.Close())
	}
	q := &querier{
		self: self, router: newRouter(self, s), socket: socket, log: log.With("protocol", queryProtocol(ipv6), "interface", ifi.Name),
		heard: make(chan message), warned: map[version]bool{},
	}
	q.ctx, q.stop = context.WithCancel(context.Background())
	q.state.Store(&QuerierStatus{IPv6: ipv6})
	q.listen(socket)
	if tap, err := openGroupTap(ifi, ipv6); err == nil {
		q.listen(tap)
	} else {
		q.log.Warn("the querier does not hear older hosts' reports", "effect", "it asks after each leave, even where an IGMPv1 host is a member", "error", err)
	}
	q.running.Go(q.run)
	return q, nil
}

// A messageSource is a socket that hears IGMP or MLD.
type messageSource interface {
	receive() (message, error)
	close()
}

func (q *querier) listen(source messageSource) {
	q.running.Go(func() {
		<-q.ctx.Done()
		source.close()
	})
	q.running.Go(func() {
		for q.ctx.Err() == nil {
			m, err := source.receive()
			if err != nil {
				pause(q.ctx, settleTime) // an error that persists must not spin
				continue
			}
			select {
			case q.heard <- m:
			case <-q.ctx.Done():
			}
		}
	})
}

func (q *querier) run() {
	r := q.router
	for {
		next := q.sendDue()
		q.publish(QuerierStatus{IPv6: q.self.Is6(), Active: !q.failing && !r.other.IsValid(), Other: r.other})
		select {
		case m := <-q.heard:
			q.hear(m)
		case <-time.After(time.Until(next)):
		case <-q.ctx.Done():
			return
		}
	}
}

// sendDue returns when more queries will be due.
func (q *querier) sendDue() time.Time {
	r := q.router
	now := time.Now()
	queries, next := r.queries(now)
	for _, due := range queries {
		err := q.socket.send(due, q.self)
		if !due.general() || q.ctx.Err() != nil {
			continue // such a question is repeated anyway
		}
		if err != nil {
			// A new IPv6 address is announced a moment before it can be used.
			next = now.Add(min(retryTime, r.interval/4))
			r.due = next
			if !q.failing {
				q.log.Warn("query not sent", "error", err)
			}
		}
		q.failing = err != nil
	}
	return next
}

func (q *querier) hear(m message) {
	before := q.router.version
	theirs := q.router.hear(time.Now(), m.from, m.body)
	if theirs == 0 || theirs == before || q.warned[theirs] {
		return
	}
	q.warned[theirs] = true
	ipv6 := q.self.Is6()
	q.log.Warn("another querier has another version; all of a link's routers should have the oldest",
		"querier", m.from, "theirs", theirs.name(ipv6), "ours_now", q.router.version.name(ipv6))
}

func (q *querier) publish(s QuerierStatus) {
	switch old := q.state.Swap(&s); {
	case s.Active && !old.Active:
		q.log.Info("querier active", "address", q.self)
	case s.Other.IsValid() && !old.Other.IsValid():
		q.log.Info("querier silent", "reason", "a lower address queries", "querier", s.Other)
	}
}

func (q *querier) status() QuerierStatus { return *q.state.Load() }

func (q *querier) close() {
	q.stop()
	q.running.Wait()
}

// AwaitQuery waits for a general IGMP query on a link, or an MLD one, and returns
// its source, which is unspecified if a switch sent it. Queries usually come every
// 125 s. It sends nothing, and needs CAP_NET_RAW.
func AwaitQuery(ctx context.Context, ifi *net.Interface, ipv6 bool) (netip.Addr, error) {
	s, err := openQuerySocket(ifi, ipv6)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("listen for %s queries on %s: %w", queryProtocol(ipv6), ifi.Name, err)
	}
	defer s.close()
	defer context.AfterFunc(ctx, s.close)()
	for {
		m, err := s.receive()
		if err != nil {
			return netip.Addr{}, cmp.Or(ctx.Err(), err)
		}
		if q, ok := parseQuery(m.body, ipv6); ok && q.general() {
			return m.from, nil
		}
	}
}
