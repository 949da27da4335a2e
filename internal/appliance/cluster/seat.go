package cluster

import (
	"errors"
	"fmt"
	"maps"
	"time"
)

const (
	// settleTime passes between the sight of a better tree and the first call, so
	// that gateways which start or lose their top together hear of each other.
	settleTime = 400 * time.Millisecond
	// patience is how long a full tree is waited for.
	patience = 2 * time.Second
	// reservation is how long an admitted caller has to finish connecting.
	reservation = 10 * time.Second

	// demotionTime lets those below hear that their top has lost its configured
	// uplink, before it calls anyone.
	demotionTime = 3 * time.Second

	retryTime = 100 * time.Millisecond
	// deferrals is how often in a row a gateway may say "not now".
	deferrals     = 5
	firstAvoid    = time.Second
	longestAvoid  = 8 * time.Second
	mismatchAvoid = 15 * time.Second
)

// A seat is a gateway's place in one domain: a state machine with no sockets or
// clock.
//
// A gateway that loses its uplink loses all below it (13.6), so a connection is
// never moved: only a top calls. No cycle can form, whatever the views, because
//   - a gateway's rank of its top is never better than its parent's,
//   - that rank only improves while anyone is below, and stays as it is during a
//     call, and
//   - a parent admits a caller only if its own rank of its top is strictly better.
//
// So the gateway that admits a caller is not below it, nor can it get there. The
// exception is a top whose uplink turns out to lead to a member, or is taken out of
// its configuration; if news of that is too slow, the plumb (11.7) cuts the cycle.
type seat struct {
	own    rank
	fanout int
	facts  facts

	calling  gatewayID
	parent   gatewayID
	above    standing // the parent's
	children map[gatewayID]child

	sighted  time.Time // since when a better tree has been in view
	nextCall time.Time
	failures map[gatewayID]failure
}

// facts is what the provider says of the domain.
type facts struct {
	top               bool
	users             bool
	height, maxHeight int
	lower             map[string]bool // the addresses of its downward connections
	// pinned says that an uplink is configured, and pinnedTo that it leads to a
	// gateway of this cluster.
	pinned   bool
	pinnedTo gatewayID
}

type child struct {
	address string
	due     time.Time // zero once its connection has been seen
}

type failure struct {
	count int
	until time.Time
	tree  bool // the whole tree of this top is avoided
}

// An outcome is how a call failed.
type outcome uint8

const (
	unanswered outcome = iota // or refused for no reason of placement
	deferred                  // refused, with a newer standing
	mismatched                // the domains' parameters differ (13.4)
)

// A request is what a caller tells the parent that it has chosen.
type request struct {
	Rank   rank      `json:"rank"`
	Height int       `json:"height"`
	Parent gatewayID `json:"parent,string"`
	Top    gatewayID `json:"top,string"` // the tree that it means to join
}

func newSeat(own rank, fanout int) *seat {
	own.Size = 1
	return &seat{own: own, fanout: fanout, children: map[gatewayID]child{}, failures: map[gatewayID]failure{}}
}

// observe brings the seat up to date. It comes before each seek and admit.
func (s *seat) observe(now time.Time, f facts, v view) {
	s.facts = f
	if f.top {
		s.parent = 0
	}
	if f.pinnedTo != 0 && !f.top {
		s.parent = f.pinnedTo
	}
	if st, ok := v[s.parent]; ok {
		s.above = st
	}
	for id, c := range s.children {
		if f.lower[c.address] {
			s.children[id] = child{address: c.address}
		} else if now.After(c.due) {
			delete(s.children, id)
		}
	}
	maps.DeleteFunc(s.failures, func(id gatewayID, _ failure) bool {
		_, alive := v[id]
		return !alive
	})
	if s.calling == 0 {
		before := s.own
		if s.rerank(v); before.beats(s.own) && len(s.children) > 0 {
			s.nextCall = now.Add(demotionTime)
		}
	}
}

func (s *seat) rerank(v view) {
	f := s.facts
	// Without a configured uplink, a higher provider may have called in.
	s.own.Outside = f.pinnedTo == 0 && s.parent == 0 && (f.pinned || !f.top)
	if len(s.children) == 0 {
		s.own.Size, s.own.Served = 1, f.users
		return
	}
	size := 1
	for _, st := range v {
		if st.Top.ID == s.own.ID {
			size++
		}
	}
	s.own.Size = max(s.own.Size, size, 1+len(s.children))
	s.own.Served = s.own.Served || f.users
}

func (s *seat) standing() standing {
	st := standing{Top: s.own, Linked: s.own.Outside && !s.facts.top}
	if s.parent != 0 {
		st = standing{Top: s.above.Top, Linked: s.above.Linked, Parent: s.parent, Depth: min(s.above.Depth+1, s.facts.maxHeight)}
	}
	// Nothing judges a configured uplink, so no one may come below one that
	// could close a cycle.
	if s.facts.pinnedTo == 0 {
		st.Free = s.fanout - len(s.children)
	}
	st.Room = s.facts.maxHeight - st.Depth
	return st
}

// seek returns the seat's choice. If that names a parent, the request is to be
// sent to it, and the result told to connected or failed.
func (s *seat) seek(now time.Time, v view) (choice, request) {
	if !s.facts.top || s.facts.pinned || s.calling != 0 {
		return choice{}, request{}
	}
	height := max(s.facts.height, 2)
	for _, st := range v {
		if st.Top.ID == s.own.ID && len(s.children) > 0 {
			height = max(height, st.Depth+2)
		}
	}
	c := choose(seeker{
		rank: s.own, height: height,
		patient: s.sighted.IsZero() || now.Sub(s.sighted) < settleTime+patience,
		avoided: func(id gatewayID, st standing) bool {
			top := s.failures[st.Top.ID]
			return now.Before(s.failures[id].until) || top.tree && now.Before(top.until)
		},
	}, v)
	switch {
	case c.best == 0:
		s.sighted = time.Time{}
	case s.sighted.IsZero():
		s.sighted = now
	}
	if c.parent == 0 || now.Sub(s.sighted) < settleTime || now.Before(s.nextCall) {
		c.parent = 0
		return c, request{}
	}
	s.calling, s.above = c.parent, v[c.parent]
	return c, request{Rank: s.own, Height: height, Parent: c.parent, Top: s.above.Top.ID}
}

// connected ends a call with the standing that the parent answered with.
func (s *seat) connected(above standing) {
	s.parent, s.above, s.calling = s.calling, above, 0
	s.sighted = time.Time{}
	clear(s.failures)
}

func (s *seat) failed(now time.Time, o outcome) {
	id := s.calling
	s.calling, s.nextCall = 0, now.Add(retryTime)
	if o == mismatched {
		s.failures[s.above.Top.ID] = failure{until: now.Add(mismatchAvoid), tree: true}
		return
	}
	f := failure{count: s.failures[id].count + 1}
	if o == unanswered {
		f.count = max(f.count, deferrals+1)
	}
	if over := f.count - deferrals - 1; over >= 0 {
		f.until = now.Add(min(firstAvoid<<min(over, 8), longestAvoid))
	}
	s.failures[id] = f
}

// avoid passes over a gateway that is known to be gone, until gossip knows too.
func (s *seat) avoid(now time.Time, id gatewayID) {
	s.failures[id] = failure{until: now.Add(longestAvoid)}
}

// admit judges a call from address, and keeps a place for it.
func (s *seat) admit(now time.Time, r request, address string, v view) error {
	st, caller := s.standing(), r.Rank.ID
	_, again := s.children[caller]
	_, known := v[caller]
	switch {
	case r.Parent != s.own.ID:
		return errors.New("the call is meant for an earlier gateway at this address")
	case s.calling != 0:
		return errors.New("this gateway is joining another tree")
	case st.Top.ID != r.Top:
		return errors.New("this gateway has another top now")
	case !st.Top.beats(r.Rank) || caller == st.Top.ID || caller == s.parent:
		return errors.New("the caller's tree outranks this one")
	case s.facts.pinned && !known:
		return errors.New("the caller is not known yet, and this gateway's uplink may lead to it")
	case s.facts.pinnedTo != 0 || st.Free <= 0 && !again:
		return errors.New("this gateway has no free place below it")
	case st.Room < r.Height:
		return fmt.Errorf("the caller's tree needs %d levels, and the domain's height leaves %d", r.Height, st.Room)
	}
	s.children[caller] = child{address: address, due: now.Add(reservation)}
	s.rerank(v)
	return nil
}
