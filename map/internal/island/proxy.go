package island

import (
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/map/internal/wire"
)

// Proxy says when a point of entry leaves multicast to the node above it (A.6.3.4).
//
// It then sets the unicast forward flag, and the higher node becomes the point of entry for
// all its other neighbours. Annex A would have the data come back down to every node, as
// proxy data. But on that detour the sender's later data could overtake it (13.1).
type Proxy uint8

// The settings.
const (
	// ProxyAuto uses the proxy while no one hears this node's multicast.
	ProxyAuto Proxy = iota
	ProxyAlways
	ProxyNever
)

// leavesMulticastToProxy reports whether a flow that enters here with a route is never
// to be multicast from here.
func (is *Island) leavesMulticastToProxy(key wire.Flow, route []*domain.Link) bool {
	return is.cfg.Proxy == ProxyAlways && !key.Uniform() && is.upward != nil && slices.Contains(route, is.upward.mcs)
}

// asksProxy reports whether a neighbour is to be the proxy for f, once that has the
// unicast forward flag.
func (l *Link) asksProxy(f *flow) bool {
	return l.is.cfg.Proxy != ProxyNever && l == l.is.upward && l.ordered && f.entry != nil && !f.key.Uniform()
}

// usesProxy reports whether the flow's packets go to a proxy now.
func (e *pointOfEntry) usesProxy() bool {
	f := e.flow
	up := f.is.upward
	return f.forward && up != nil && up.asksProxy(f) && up.carries(f)
}

func (e *pointOfEntry) logChangeOfWay() {
	f := e.flow
	if up := f.is.upward; up != nil && up.asksProxy(f) && !e.neverMulticast {
		f.is.cfg.Log.Info("sender changed way", "proxy", f.forward, "channel", f.key.Channel, "sender", f.key.Sender)
	}
}

// echo sends Annex A's proxy data back to the lower neighbour that it has come from.
// That node has kept it from the nodes below it, and waits for it to come down.
func (in *inLeg) echo(pdus [][]byte, decoded []mcspdu.Data, hold *credit.Hold) {
	l := in.link
	is := l.is
	key := in.flow.key.ByProxy(0)
	if !is.cfg.MCS.MayProxy(l.mcs, &decoded[0]) || !l.joined(key.Channel) {
		return
	}
	e := is.entryFor(entryKey{Flow: key, only: l})
	e.active = true
	e.neverMulticast = true
	e.flow.forward = true
	if !l.carries(e.flow) {
		l.addOutLeg(e.flow)
	}
	e.add(pdus, nil, hold)
	for i := range decoded {
		e.stamp(decoded[i].Stamp, 1)
	}
	e.pack(wire.NoBarrier)
}
