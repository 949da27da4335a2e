package netcfg

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// settleTime gathers the several events that one change makes.
	settleTime = 50 * time.Millisecond
	// restRatio bounds the work that a busy host causes: after a look, the next
	// waits this many times as long as that took, up to retryTime.
	restRatio = 4
	retryTime = time.Second
)

// Watch calls changed once at the start, and then after each change of the
// host's links, their MTU, addresses or routes, until ctx ends. Changes that
// come close together give one call. The calls are made on Watch's goroutine.
//
// A call says only that it is time to look again, so none can be out of date.
// If the kernel drops events, Watch subscribes anew and calls changed; while it
// cannot subscribe at all, it calls changed every second.
func Watch(ctx context.Context, changed func()) { watch(ctx, subscribe, changed) }

// A subscription gives the kernel's events until its first error.
type subscription interface {
	// next waits for events, and reports whether a route was among them.
	next() (route bool, err error)
	Close()
}

type routeSocket struct{ *nl.NetlinkSocket }

// subscribe uses one socket for all events. Those of the netlink package parse
// each event, which is of no use here, and would take three.
func subscribe() (subscription, error) {
	s, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE)
	return routeSocket{s}, err
}

func (s routeSocket) next() (route bool, err error) {
	messages, _, err := s.Receive()
	for _, m := range messages {
		route = route || m.Header.Type == unix.RTM_NEWROUTE || m.Header.Type == unix.RTM_DELROUTE
	}
	return route, err
}

func watch(ctx context.Context, subscribe func() (subscription, error), changed func()) {
	for ctx.Err() == nil {
		if s, err := subscribe(); err == nil {
			follow(ctx, s, changed)
			pause(ctx, settleTime)
		} else {
			changed()
			pause(ctx, retryTime)
		}
	}
}

// follow returns when the subscription fails or ctx ends.
func follow(ctx context.Context, s subscription, changed func()) {
	var rerouted atomic.Bool
	events := make(chan struct{}, 1)
	var reader sync.WaitGroup
	reader.Go(func() {
		defer close(events)
		for {
			route, err := s.next()
			if err != nil {
				return
			}
			if route {
				rerouted.Store(true)
			}
			select {
			case events <- struct{}{}:
			default:
			}
		}
	})
	defer reader.Wait()
	defer s.Close()

	// The listing follows the subscription, so no change falls between them.
	last, _ := describeLinks()
	changed()
	rest := settleTime
	for {
		select {
		case <-ctx.Done():
			return
		case _, open := <-events:
			if !open || !pause(ctx, rest) {
				return
			}
		}
		began := time.Now()
		// Renewed leases and wireless scans make events and change nothing.
		now, err := describeLinks()
		if rerouted.Swap(false) || err != nil || now != last {
			last = now
			changed()
		}
		rest = min(max(settleTime, restRatio*time.Since(began)), retryTime)
	}
}

// describeLinks gives a text that changes when a link or an address does.
func describeLinks() (string, error) {
	links, err := listLinks()
	if err != nil {
		return "", err
	}
	addrs, err := listAddresses()
	var b strings.Builder
	for _, l := range links {
		fmt.Fprintln(&b, l.Index, l.Name, l.AltNames, l.MTU, l.RawFlags, l.MasterIndex)
	}
	for _, a := range addrs {
		fmt.Fprintln(&b, a.index, a.local, a.subnet, a.flags)
	}
	return b.String(), err
}

// pause reports whether ctx outlasted the wait.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
