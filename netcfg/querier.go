package netcfg

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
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

// A querier runs an election on a socket. It only asks: the switches listen to
// the answers, so it keeps no table of groups.
type querier struct {
	self    netip.Addr
	socket  *querySocket
	log     *slog.Logger
	state   atomic.Pointer[QuerierStatus]
	running sync.WaitGroup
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

func startQuerier(ifi *net.Interface, self netip.Addr, interval time.Duration, log *slog.Logger) (*querier, error) {
	socket, err := openQuerySocket(ifi, self.Is6())
	if err != nil {
		return nil, err
	}
	q := &querier{self: self, socket: socket, log: log.With("protocol", queryProtocol(self.Is6()), "interface", ifi.Name)}
	q.state.Store(&QuerierStatus{IPv6: self.Is6()})
	q.running.Go(func() { q.run(&election{self: self, interval: interval}) })
	return q, nil
}

func (q *querier) run(e *election) {
	message := query{defaultRobustness, e.interval}.marshal(q.self.Is6())
	failing := false
	for {
		if now := time.Now(); e.poll(now) {
			err := q.socket.send(message, q.self)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				// A new IPv6 address is announced a moment before it can be used.
				e.due = now.Add(min(retryTime, e.interval/4))
				if !failing {
					q.log.Warn("query not sent", "error", err)
				}
			}
			failing = err != nil
		}
		q.publish(QuerierStatus{IPv6: q.self.Is6(), Active: !failing && !e.other.IsValid(), Other: e.other})
		switch from, heard, err := q.socket.receive(e.due); {
		case err == nil:
			e.heard(time.Now(), from, heard)
		case errors.Is(err, net.ErrClosed):
			return
		case !errors.Is(err, os.ErrDeadlineExceeded):
			time.Sleep(settleTime) // an error that persists must not spin
		}
	}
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
	_ = q.socket.conn.Close() // a raw socket has nothing to flush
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
	defer s.conn.Close()
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	from, _, err := s.receive(time.Time{})
	if err != nil && ctx.Err() != nil {
		err = ctx.Err()
	}
	return from, err
}
