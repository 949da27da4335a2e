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

	// demotionTime passes before a top calls anyone, if its tree's rank has worsened. It
	// lets those below hear of that who have only gossip to go by.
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
// Only a top calls for a place. Orphans and planned moves stay within one roster, where
// package partner rules cycles out. No call can make one, whatever the views, because
//   - the rank that a gateway gives for its top is never better than its parent gives,
//   - within an epoch, a top's rank only improves while anyone is below it, and stays as it is
//     during a call, and
//   - a parent admits a caller only if the rank that it gives for its top is strictly better.
//
// A repair may leave a worse top, but it begins an epoch, and every partner is frozen before
// the new top can call. A gateway neither calls nor admits during a repair, and takes a rank
// from a partner only in its own epoch. A merge may be abandoned, so a top gives its own rank
// until its merge is over.
//
// So the gateway that admits a caller is not below it, nor can it get there. Time alone covers
// a call that was admitted before a repair and is still connecting, a gateway below that is no
// partner, a top that turns out to be hidden, and one whose uplink turns out to lead to a member or is
// taken out of its configuration. If demotionTime is too short for those, the plumb (11.7) cuts the cycle.
type machine struct {
	own      rank
	priority int // as configured
	fanout   int
	facts    facts

	calling  gatewayID
	parent   gatewayID
	above    standing            // the parent's
	admitted map[gatewayID]child // the children that the roster does not list
	children map[gatewayID]bool  // all that the cluster may place, and whether each takes up a place
	topRank  rank                // as last known
	noHeir   bool                // it is a draining top, and no one can take over
	moves    moves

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
	tree              tree
	// hasUplink says that an uplink is configured, and uplinkTo that it leads to a
	// gateway of this cluster.
	hasUplink bool
	uplinkTo  gatewayID

	closed        bool // the gateway does not serve terminals
	draining      bool
	hidden        bool // some member cannot call it
	regions       regions
	relays        bool   // its upward connection was made as a relay's
	members       []peer // the others, whether they host the domain or not
	expectsOthers bool   // another gateway is in join, or has been a member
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
	return &machine{own: own, priority: own.Priority, topRank: own, fanout: fanout, admitted: map[gatewayID]child{}, failures: map[gatewayID]failure{}}
}

// observe brings the machine up to date. It comes before each seek, admit and plan.
func (m *machine) observe(now time.Time, f facts, v view) {
	m.facts = f
	m.observeParent(v)
	m.observeChildren(now, v)
	maps.DeleteFunc(m.failures, func(id gatewayID, _ failure) bool {
		_, alive := v[id]
		return !alive
	})
	m.noteCompany(now)
	m.noHeir = f.draining && f.top && m.heir(v).ID == 0
	if m.calling != 0 || f.merging || f.tree.repairing {
		return
	}
	m.rerank(v)
	if f.top && m.topRank.beats(m.own) && len(m.children) > 0 {
		m.nextCall = now.Add(demotionTime)
	}
	// Gossip will list a lost top for some seconds yet.
	if former := m.topRank.ID; f.top && former != m.own.ID && len(m.children) > 0 && !f.tree.lists(former) {
		m.failures[former] = failure{silent: true}
	}
	if st := m.standing(); !st.Changing {
		m.topRank = st.Top
	}
}

func (m *machine) observeParent(v view) {
	f := m.facts
	before := m.parent
	switch listed := gatewayOf(f.tree.parent()); {
	case f.top:
		m.parent = 0
	case f.hasUplink:
		m.parent = f.uplinkTo
	case listed != 0:
		m.parent = listed
	}
	if st, ok := v[m.parent]; ok {
		m.above = st
	} else if m.parent != before && m.calling == 0 {
		m.above = standing{}
	}
}

func (m *machine) observeChildren(now time.Time, v view) {
	f := m.facts
	m.children = map[gatewayID]bool{}
	for id, c := range m.admitted {
		switch connected := f.lower[c.address]; {
		case f.tree.lists(id), !connected && now.After(c.due):
			delete(m.admitted, id)
			continue
		case connected:
			m.admitted[id] = child{address: c.address}
		}
		m.children[id] = true
	}
	// A drained gateway offers no places, so a tree would be full for good if it took one up.
	for _, c := range f.tree.placedBelow(f.tree.self.ID) {
		m.children[gatewayOf(c)] = !v[gatewayOf(c)].Draining
	}
}

func (m *machine) rerank(v view) {
	f := m.facts
	// Without a configured uplink, a higher provider may have called in.
	m.own.Outside = f.uplinkTo == 0 && m.parent == 0 && (f.hasUplink || !f.top)
	switch {
	case f.hidden:
		m.own.Priority = lowestPriority
	case !f.draining:
		m.own.Priority = m.priority
	}
	if len(m.children) == 0 {
		m.own.Size = 1
		m.own.Served = f.users
		if f.draining && !f.hidden {
			m.own.Priority = drainedPriority
		}
		return
	}
	size := 1
	for _, st := range v {
		if st.Top.ID == m.own.ID {
			size++
		}
	}
	m.own.Size = max(m.own.Size, size, 1+len(m.children), len(f.tree.gateways(f.tree.self.ID)))
	m.own.Served = m.own.Served || f.users
}

func (m *machine) standing() standing {
	f := m.facts
	st := standing{Top: m.own, Linked: m.own.Outside && !f.top}
	if m.parent != 0 && !f.merging {
		st = m.standingBelow()
	}
	st.Epoch = f.tree.epoch
	st.Changing = st.Changing || f.tree.repairing
	st.Draining = f.draining
	st.Closed = f.closed
	st.Hidden = f.hidden
	st.Room = f.maxHeight - st.Depth
	// A configured uplink is not checked for cycles. So a gateway whose uplink leads
	// to a member offers no places below itself. A top that cannot hand over must
	// offer some, or the domain would stay in parts.
	withholds := f.uplinkTo != 0 || st.Changing || (f.draining && !m.noHeir)
	if !withholds {
		st.Free = m.free()
	}
	return st
}

// standingBelow returns what follows from having a parent.
func (m *machine) standingBelow() standing {
	f := m.facts
	st := standing{Top: m.above.Top, Linked: m.above.Linked, Parent: m.parent, Depth: min(m.above.Depth+1, f.maxHeight)}
	isPartner := gatewayOf(f.tree.parent()) == m.parent
	betweenParents := f.tree.repairing // The roster is then ahead of m.parent.
	st.Dependent = f.hasUplink || (!isPartner && !betweenParents)
	st.Relay = f.relays
	if isPartner && (m.above.Epoch != f.tree.epoch || m.above.Changing) {
		st.Top = rank{ID: gatewayOf(f.tree.root()), Priority: lowestPriority}
		st.Linked = false
		st.Depth = min(f.tree.depth(f.tree.self.ID), f.maxHeight)
		st.Changing = true
	}
	return st
}

// free is negative if repairs have left the gateway with too many children.
func (m *machine) free() int {
	free := m.fanout
	for _, takesPlace := range m.children {
		if takesPlace {
			free--
		}
	}
	return free
}

// seek returns the machine's choice. If that names a parent, the request is to be
// sent to it, and the result told to connected or failed.
func (m *machine) seek(now time.Time, v view) (choice, request) {
	if !m.facts.top || m.facts.hasUplink || m.facts.tree.repairing || m.calling != 0 {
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
			return treeAvoided || m.facts.tree.lists(id) || now.Before(m.failures[id].until)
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
	_, again := m.admitted[caller]
	_, known := v[caller]
	full := st.Free <= 0 && !again
	switch {
	case r.Parent != m.own.ID:
		return errors.New("the call is meant for an earlier gateway at this address")
	case m.calling != 0 || m.facts.merging:
		return errors.New("this gateway is joining another tree")
	case st.Changing:
		return errors.New("this gateway's tree is changing")
	case m.facts.tree.lists(caller):
		return errors.New("this tree has yet to find that it has lost the caller")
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
	m.admitted[caller] = child{address: address, due: now.Add(reservation)}
	m.children[caller] = true
	m.rerank(v)
	return nil
}
