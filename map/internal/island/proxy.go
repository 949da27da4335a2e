package island

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/credit"
	"github.com/mapgw/mapgw/internal/domain"
	"github.com/mapgw/mapgw/internal/mcspdu"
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
	f.entry.pdus = append(f.entry.pdus, pdus...)
	for _, h := range holds {
		f.hold(h)
	}
	return f
}

// seenRising reports whether a PDU of a falling proxy flow went up through this node.
// Its rising flow is not acknowledged until the falling one has been, here too.
func (f *flow) seenRising(d *mcspdu.Data) bool {
	rising := f.is.entries[f.key.ByProxy(d.Initiator)]
	return rising != nil && (rising.log.Len() > 0 || !rising.entry.detached)
}
