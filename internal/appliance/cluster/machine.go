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
	// fullTreeWait is how long a full tree is waited for.
	fullTreeWait = 2 * time.Second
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
	// longestStayOut bounds the pause that a parent can ask for.
	longestStayOut = 5 * time.Minute
)

// A machine decides a gateway's place in one domain's tree. It has no sockets or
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
type machine struct {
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

	company      bool // some other member answers
	companySince time.Time
}

// facts is what the provider says of the domain.
type facts struct {
	top, merging      bool
	users             bool
	height, maxHeight int
	lower             map[string]bool // the addresses of its downward connections
	// hasUplink says that an uplink is configured, and uplinkTo that it leads to a
	// gateway of this cluster.
	hasUplink bool
	uplinkTo  gatewayID

	closed        bool        // the gateway does not serve terminals
	members       []gatewayID // the others, whether they host the domain or not
	expectsOthers bool        // another gateway is in join, or has been a member
}

type child struct {
	address string
	due     time.Time // zero once its connection has been seen
}

type failure struct {
	count  int
	until  time.Time
	tree   bool // the whole tree of this top is avoided
	silent bool // it did not answer, and may be dead though gossip still lists it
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

func newMachine(own rank, fanout int) *machine {
	own.Size = 1
	return &machine{own: own, fanout: fanout, children: map[gatewayID]child{}, failures: map[gatewayID]failure{}}
}

// observe brings the machine up to date. It comes before each seek and admit.
func (m *machine) observe(now time.Time, f facts, v view) {
	m.facts = f
	if f.top {
		m.parent = 0
	}
	if f.uplinkTo != 0 && !f.top {
		m.parent = f.uplinkTo
	}
	if st, ok := v[m.parent]; ok {
		m.above = st
	}
	for id, c := range m.children {
		if f.lower[c.address] {
			m.children[id] = child{address: c.address}
		} else if now.After(c.due) {
			delete(m.children, id)
		}
	}
	maps.DeleteFunc(m.failures, func(id gatewayID, _ failure) bool {
		_, alive := v[id]
		return !alive
	})
	m.noteCompany(now)
	if m.calling == 0 {
		before := m.own
		m.rerank(v)
		if before.beats(m.own) && len(m.children) > 0 {
			m.nextCall = now.Add(demotionTime)
		}
	}
}

func (m *machine) rerank(v view) {
	f := m.facts
	// Without a configured uplink, a higher provider may have called in.
	m.own.Outside = f.uplinkTo == 0 && m.parent == 0 && (f.hasUplink || !f.top)
	if len(m.children) == 0 {
		m.own.Size = 1
		m.own.Served = f.users
		return
	}
	size := 1
	for _, st := range v {
		if st.Top.ID == m.own.ID {
			size++
		}
	}
	m.own.Size = max(m.own.Size, size, 1+len(m.children))
	m.own.Served = m.own.Served || f.users
}

func (m *machine) standing() standing {
	st := standing{Top: m.own, Linked: m.own.Outside && !m.facts.top}
	if m.parent != 0 {
		st = standing{Top: m.above.Top, Linked: m.above.Linked, Parent: m.parent, Depth: min(m.above.Depth+1, m.facts.maxHeight)}
	}
	// A configured uplink is not checked for cycles. So a gateway whose uplink leads
	// to a member offers no places below itself.
	if m.facts.uplinkTo == 0 {
		st.Free = m.fanout - len(m.children)
	}
	st.Room = m.facts.maxHeight - st.Depth
	st.Closed = m.facts.closed
	return st
}

// seek returns the machine's choice. If that names a parent, the request is to be
// sent to it, and the result told to connected or failed.
func (m *machine) seek(now time.Time, v view) (choice, request) {
	if !m.facts.top || m.facts.hasUplink || m.calling != 0 {
		return choice{}, request{}
	}
	height := max(m.facts.height, 2)
	for _, st := range v {
		if st.Top.ID == m.own.ID && len(m.children) > 0 {
			height = max(height, st.Depth+2)
		}
	}
	c := choose(seeker{
		rank: m.own, height: height,
		patient: m.sighted.IsZero() || now.Sub(m.sighted) < settleTime+fullTreeWait,
		avoided: func(id gatewayID, st standing) bool {
			top := m.failures[st.Top.ID]
			treeAvoided := top.tree && now.Before(top.until)
			return treeAvoided || now.Before(m.failures[id].until)
		},
	}, v)
	switch {
	case c.best == 0:
		m.sighted = time.Time{}
	case m.sighted.IsZero():
		m.sighted = now
	}
	if c.parent == 0 || now.Sub(m.sighted) < settleTime || now.Before(m.nextCall) {
		c.parent = 0
		return c, request{}
	}
	m.calling = c.parent
	m.above = v[c.parent]
	return c, request{Rank: m.own, Height: height, Parent: c.parent, Top: m.above.Top.ID}
}

// connected ends a call with the standing that the parent answered with.
func (m *machine) connected(above standing) {
	m.parent = m.calling
	m.above = above
	m.calling = 0
	m.sighted = time.Time{}
	clear(m.failures)
}

func (m *machine) failed(now time.Time, o outcome) {
	if o == mismatched {
		m.stayOut(now, mismatchAvoid)
		return
	}
	id := m.calling
	m.calling = 0
	m.nextCall = now.Add(retryTime)
	f := failure{count: m.failures[id].count + 1, silent: o == unanswered}
	if o == unanswered {
		f.count = max(f.count, deferrals+1)
	}
	if over := f.count - deferrals - 1; over >= 0 {
		f.until = now.Add(min(firstAvoid<<min(over, 8), longestAvoid))
	}
	m.failures[id] = f
}

// stayOut ends a call that no other gateway of the same tree should take either.
func (m *machine) stayOut(now time.Time, pause time.Duration) {
	m.calling = 0
	m.nextCall = now.Add(retryTime)
	m.failures[m.above.Top.ID] = failure{until: now.Add(pause), tree: true}
}

// avoid passes over a gateway that is known to be gone, until gossip knows too.
func (m *machine) avoid(now time.Time, id gatewayID) {
	m.failures[id] = failure{until: now.Add(longestAvoid), silent: true}
}

// admit judges a call from address, and keeps a place for it.
func (m *machine) admit(now time.Time, r request, address string, v view) error {
	st := m.standing()
	caller := r.Rank.ID
	_, again := m.children[caller]
	_, known := v[caller]
	full := st.Free <= 0 && !again
	switch {
	case r.Parent != m.own.ID:
		return errors.New("the call is meant for an earlier gateway at this address")
	case m.calling != 0:
		return errors.New("this gateway is joining another tree")
	case st.Top.ID != r.Top:
		return errors.New("this gateway has another top now")
	case !st.Top.beats(r.Rank) || caller == st.Top.ID || caller == m.parent:
		return errors.New("the caller's tree outranks this one")
	case m.facts.hasUplink && !known:
		return errors.New("the caller is not known yet, and this gateway's uplink may lead to it")
	case m.facts.uplinkTo != 0 || full:
		return errors.New("this gateway has no free place below it")
	case st.Room < r.Height:
		return fmt.Errorf("the caller's tree needs %d levels, and the domain's height leaves %d", r.Height, st.Room)
	}
	m.children[caller] = child{address: address, due: now.Add(reservation)}
	m.rerank(v)
	return nil
}
