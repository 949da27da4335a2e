package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// Proxy says when a point of entry leaves multicast to the top of the island (A.6.3.4).
//
// Proxy data rises hop by hop, and comes down as one flow for all senders. The nodes
// on its way up hand it to MCS then, and pass over it when it comes back.
type Proxy uint8

// The settings.
const (
	// ProxyAuto uses the proxy while no one hears this node's multicast.
	ProxyAuto Proxy = iota
	ProxyAlways
	ProxyNever
)

// mayProxy reports whether a plain flow that MCS has just routed could go by proxy.
// Only a channel that anyone may send on can, since the way down checks no sender.
func (f *flow) mayProxy() bool {
	is := f.is
	return is.cfg.Proxy != ProxyNever && !f.key.Uniform() && !f.forward &&
		is.upward != nil && slices.Contains(is.route, is.upward.mcs) &&
		(f.entry.proxied || is.cfg.MCS.MayHaveGroup(f.key.Channel) || is.upward.groups[f.key.Metachannel] != nil)
}

// wantsProxy reports whether the flow's data should go by proxy. The flow itself then
// stays, empty, so that its probes show when this node can be heard again.
func (f *flow) wantsProxy(now time.Time) bool {
	e := f.entry
	switch {
	case !e.mayProxy:
		return false
	case f.is.cfg.Proxy == ProxyAlways:
		return true
	case len(f.casters) == 0:
		return e.proxied
	case e.proxied:
		return !slices.ContainsFunc(f.casters, func(c *caster) bool { return c.beyond.Multicast })
	}
	return f.abandoned(now) && !slices.ContainsFunc(f.casters, func(c *caster) bool { return c.group.disabled })
}

// passProxy sends proxy PDUs from a sender at or below this node on their way: up, or
// down if this is the top of the island. It returns the flow that they wait in.
func (is *Island) passProxy(like *flow, pdus [][]byte, holds ...*credit.Hold) *flow {
	defer func(route []*domain.Link) { is.route = route }(is.route) // The caller may be following it.
	key := like.key.ByProxy(like.key.Sender)
	header := key.Header()
	if is.route = nil; is.upward != nil && !is.cfg.MCS.Merging() {
		is.route = append(is.route, is.upward.mcs)
	} else {
		key, header.Indication = key.ByProxy(0), true
		is.route = is.cfg.MCS.Route(is.route, is, nil, &header)
	}
	f := is.entry(key)
	f.follow()
	f.entry.pdus, f.entry.farewell = append(f.entry.pdus, pdus...), stillRising
	for _, h := range holds {
		f.hold(h)
	}
	return f
}

// seenRising reports whether a PDU of a falling proxy flow went up through this node.
// Its rising flow is not acknowledged until the falling one has been, here too.
func (f *flow) seenRising(d *mcspdu.Data) bool {
	rising := f.is.entries[f.key.ByProxy(d.Initiator)]
	return rising != nil && rising.entry.farewell != allFallen && (rising.log.Len() > 0 || !rising.entry.detached)
}

// A farewell is how far the departure of a rising flow's sender has come. A slow
// receiver can keep the flow here after its sender's id has gone to another user,
// whose data must not be passed over.
type farewell uint8

const (
	stillRising  farewell = iota
	detachRising          // no data has followed the detach up
	allFallen             // the detach or a purge has come down, behind all the data
)

// noteDepartures takes in a control PDU from above, before MCS does.
func (is *Island) noteDepartures(p mcspdu.PDU) {
	switch p := p.(type) {
	case *mcspdu.DetachUserIndication:
		is.retire(p.Users)
		is.eachRising(p.Users, func(e *entry) {
			if e.farewell == detachRising {
				e.farewell = allFallen
			}
		})
	case *mcspdu.PurgeChannelsIndication:
		is.retire(p.DetachUsers)
		is.eachRising(p.DetachUsers, func(e *entry) { e.farewell = allFallen })
	}
}

// eachRising visits the rising proxy flows of users who have been retired.
func (is *Island) eachRising(users []mcspdu.UserID, do func(*entry)) {
	for _, f := range is.flows {
		if e := f.entry; e != nil && e.detached && f.key.Proxy() && slices.Contains(users, f.key.Sender) {
			do(e)
		}
	}
}
