package partner

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

const (
	// Grace is how long a leader waits for the orphans that can be called themselves, which
	// are gateways. It covers the spread in their noticing a silent parent, and their calls.
	Grace = 5 * time.Second
	// ClientGrace is that for the other orphans. It is short because they often die with
	// their gateway's host, and everyone waits.
	ClientGrace = 2 * time.Second
	// LeafGrace is how long the top waits for a gateway with no one below it, whose connection has broken.
	// Only the senders on its channels wait meanwhile, and only once their quotas are full.
	LeafGrace = time.Second
	// Patience is how long a leader waits for the next answer from partners that are connected.
	Patience = time.Minute
)

// A Round is one round of a repair, as its leader sees it.
type Round struct {
	ID RoundID

	reports map[ID]*Report
	found   map[ID]ID // the parents of orphans that have called since the round began
	members []Member  // of the Replay
	unbased []Member  // those of them who have yet to send a Base
	// Replayed says that the Replay is out.
	Replayed bool

	began, moved time.Time // set by the first Tell after the event
	now          time.Time
}

// NewRound returns a round that has had no report.
func NewRound(id RoundID) *Round {
	return &Round{ID: id, reports: map[ID]*Report{}, found: map[ID]ID{}}
}

// Tell gives the round the time, and returns when it next needs that.
func (r *Round) Tell(now time.Time) time.Time {
	r.now = now
	if r.began.IsZero() {
		r.began = now
	}
	if r.moved.IsZero() {
		r.moved = now
	}
	for _, wait := range [...]time.Duration{ClientGrace, Grace} {
		if due := r.began.Add(wait); now.Before(due) {
			return due
		}
	}
	return r.moved.Add(Patience)
}

// Found notes that an orphan has a parent again, and so will report.
func (r *Round) Found(e Edge) { r.found[e.Child] = e.Parent }

// Lose takes account of a lost connection, and reports whether the round can go on. It cannot if a
// report has come that knows nothing of the loss.
func (r *Round) Lose(e Edge) bool {
	clear(r.found)
	r.began = time.Time{}
	parentReported := e.Parent != r.ID.Leader && r.reports[e.Parent] != nil
	return !parentReported && r.reports[e.Child] == nil
}

// Add takes a report, which may be the leader's own, or a later one in its place.
func (r *Round) Add(report *Report) {
	if r.reports[report.Member.ID] == nil {
		r.moved = time.Time{}
	}
	r.reports[report.Member.ID] = report
}

// Based notes that a partner has sent its Base.
func (r *Round) Based(id ID) {
	r.unbased = slices.DeleteFunc(r.unbased, func(m Member) bool { return m.ID == id })
	r.moved = time.Time{}
}

// Owing returns the connections below which an answer is missing, though all above has answered.
func (r *Round) Owing() (edges []Edge) {
	if r.Replayed {
		for _, m := range r.unbased {
			if indexOf(r.unbased, m.Parent) < 0 {
				edges = append(edges, Edge{m.Parent, m.ID})
			}
		}
		return edges
	}
	check := func(e Edge) {
		// A report that came another way does not vouch for what is still on this connection.
		if report := r.reports[e.Child]; report == nil || report.Member.Parent != e.Parent {
			edges = append(edges, e)
		}
	}
	for _, report := range r.sortedReports() {
		for _, child := range report.Children {
			check(Edge{report.Member.ID, child})
		}
	}
	for _, child := range slices.Sorted(maps.Keys(r.found)) {
		check(Edge{r.found[child], child})
	}
	return edges
}

// OutOfPatience reports whether the answers that are owed have taken too long. If so, it begins
// to wait anew.
func (r *Round) OutOfPatience() bool {
	if r.moved.IsZero() || r.now.Sub(r.moved) < Patience {
		return false
	}
	r.moved = r.now
	return true
}

// Blame goes with dismissing those who owe answers. If their parents do not close the connections,
// they will be the next to owe.
func (r *Round) Blame(owing []Edge) {
	for _, e := range owing {
		i := indexOf(r.members, e.Parent)
		switch {
		case e.Parent == r.ID.Leader:
		case !r.Replayed:
			delete(r.reports, e.Parent)
		case i >= 0:
			r.unbased = append(r.unbased, r.members[i])
		}
	}
}

// Discard forgets the reports that came by some connections.
func (r *Round) Discard(edges []Edge) {
	for _, e := range edges {
		delete(r.reports, e.Child)
	}
}

func (r *Round) sortedReports() []*Report {
	return slices.SortedFunc(maps.Values(r.reports), func(a, b *Report) int { return cmp.Compare(a.Member.ID, b.Member.ID) })
}

// Members returns the members after the longest journal, given the leader's and its last entry.
func (r *Round) Members(known []Member, last mcspdu.Tick) []Member {
	members := slices.Clone(known)
	entries, _ := combineJournals(r.sortedReports())
	for _, e := range entries {
		if e.At > last {
			members = applyMembers(members, e)
		}
	}
	return members
}

// Strangers returns the connections of those who have reported but are no members. They were
// given up on, so no one has kept what they lack.
func (r *Round) Strangers(members []Member) (edges []Edge) {
	for _, report := range r.sortedReports() {
		if m := report.Member; indexOf(members, m.ID) < 0 {
			edges = append(edges, Edge{m.Parent, m.ID})
		}
	}
	return edges
}

// Awaits reports whether some member may yet call.
func (r *Round) Awaits(members []Member) bool {
	absent := map[ID]bool{}
	for _, report := range r.reports {
		for _, id := range report.Absent {
			absent[id] = true
		}
	}
	return slices.ContainsFunc(members, func(m Member) bool {
		grace := Grace
		if m.Address == "" {
			grace = ClientGrace
		}
		return m.Returns && r.reports[m.ID] == nil && !absent[m.ID] && r.now.Sub(r.began) < grace
	})
}

// Conclude returns the Replay for the members that have reported.
func (r *Round) Conclude(members []Member, priorities int) *Replay {
	replay := combine(r.sortedReports(), priorities, r.reports[r.ID.Leader].Member.Outside)
	replay.Round = r.ID
	lost, givenUp := 0, false
	for _, m := range members {
		if report := r.reports[m.ID]; report != nil {
			replay.Members = append(replay.Members, report.Member)
			givenUp = givenUp || report.GivenUp
		} else if m.Address != "" {
			lost++
		}
	}
	replay.Parted = lost > 1 || (lost == 1 && givenUp)
	r.members = replay.Members
	r.unbased = slices.Clone(replay.Members)
	r.Replayed = true
	r.reports = nil
	return replay
}
