package partner

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// This file makes one history of what the partners have kept.

// combineJournals returns every entry in the reports, in order, and how many of them are stable.
// Each partner has a prefix of the top's decisions, so together they have the longest.
func combineJournals(reports []*Report) (entries []*Entry, stable int) {
	byTick := map[mcspdu.Tick]*Entry{}
	var stableTick mcspdu.Tick
	for _, r := range reports {
		stableTick = max(stableTick, r.Journal.Stable)
		for _, e := range r.Journal.Entries {
			byTick[e.At] = e
		}
	}
	for _, at := range slices.Sorted(maps.Keys(byTick)) {
		entries = append(entries, byTick[at])
		if at <= stableTick {
			stable++
		}
	}
	return entries, stable
}

// A knownItem is an item with its stream.
type knownItem struct {
	Item
	stream Stream
}

// distinctItems returns each PDU in the reports once, by sender and then in the order sent.
// Uniform data has its place in the top's order if any partner knows that.
func distinctItems(reports []*Report, priorities int, outside bool) []knownItem {
	var all []knownItem
	var d mcspdu.Data
	for _, r := range reports {
		for _, it := range r.Items {
			if mcspdu.DecodeDataHeader(mcspdu.Version3, it.PDU, &d) {
				all = append(all, knownItem{it, StreamOf(&d, priorities)})
			}
		}
	}
	slices.SortStableFunc(all, func(a, b knownItem) int {
		return cmp.Or(
			cmp.Compare(a.stream.Sender, b.stream.Sender),
			cmp.Compare(a.Stamp.Sent, b.Stamp.Sent),
			cmp.Compare(b.Stamp.Ordered, a.Stamp.Ordered))
	})
	return slices.CompactFunc(all, func(a, b knownItem) bool {
		if outside { // What has come down from there has other stamps than it went up with.
			return a.stream == b.stream && a.Stamp == b.Stamp
		}
		return a.stream == b.stream && a.Stamp.Sent == b.Stamp.Sent
	})
}

// dropSettled leaves out what no one is owed, but might be taken for new.
func dropSettled(items []knownItem, reports []*Report, departures Departures) []knownItem {
	var settled Marks
	for _, r := range reports {
		settled.Raise(r.Settled...)
	}
	return slices.DeleteFunc(items, func(it knownItem) bool {
		place := Mark{it.stream, it.Stamp.Sent}
		orderedBefore := it.Stamp.Ordered == 0 && settled.Covers(place)
		return orderedBefore || departures.Follow(place)
	})
}

// followingEntry returns the tick of the first of its sender's entries that had to follow an item, or 0.
func followingEntry(it *knownItem, own []*Entry) mcspdu.Tick {
	for _, e := range own {
		follows := e.Request.FollowsAll || it.stream.Priority == mcspdu.PriorityTop
		if follows && e.Request.At > it.Stamp.Sent {
			return e.At
		}
	}
	return 0
}

// earlier returns the earlier of two ticks, either of which may be none.
func earlier(a, b mcspdu.Tick) mcspdu.Tick { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// orderTheRest gives a place to the uniform data that no partner has had, and returns the clock
// after that. A lost top may yet have ordered such a PDU, on a channel whose receivers it never
// reached. So it goes just before its sender's next PDU or request that has a place, if there is one.
func orderTheRest(items []knownItem, entries []*Entry, clock mcspdu.Tick) mcspdu.Tick {
	entriesOf := map[mcspdu.UserID][]*Entry{}
	for _, e := range entries {
		for _, id := range append([]mcspdu.UserID{e.Request.User}, e.Detached...) {
			entriesOf[id] = append(entriesOf[id], e)
		}
	}
	next := map[Stream]mcspdu.Tick{} // by sender and priority
	var rest []*knownItem
	for i := len(items) - 1; i >= 0; i-- {
		it := &items[i]
		if !it.stream.Uniform {
			continue
		}
		seq := Stream{Sender: it.stream.Sender, Priority: it.stream.Priority}
		if it.Stamp.Ordered == 0 {
			it.Stamp.Ordered = earlier(next[seq], followingEntry(it, entriesOf[seq.Sender]))
		}
		next[seq] = it.Stamp.Ordered
		if it.Stamp.Ordered == 0 {
			rest = append(rest, it)
		}
	}
	slices.SortStableFunc(rest, func(a, b *knownItem) int { return cmp.Compare(a.Stamp.Sent, b.Stamp.Sent) })
	for _, it := range rest {
		clock++
		it.Stamp.Ordered = clock
	}
	return clock
}

// combine returns the entries, the items and the clock of a Replay. It orders no uniform data if that
// is for a provider outside to do.
func combine(reports []*Report, priorities int, outside bool) *Replay {
	entries, stable := combineJournals(reports)
	items := dropSettled(distinctItems(reports, priorities, outside), reports, DeparturesIn(entries[:stable]))
	replay := &Replay{Entries: entries[stable:]}
	for _, r := range reports {
		replay.Clock = max(replay.Clock, r.Clock)
	}
	if !outside {
		replay.Clock = orderTheRest(items, replay.Entries, replay.Clock)
	}
	for _, it := range items {
		replay.Items = append(replay.Items, it.Item)
	}
	slices.SortStableFunc(replay.Items, func(a, b Item) int {
		return cmp.Or(cmp.Compare(a.Tick(), b.Tick()), cmp.Compare(a.Stamp.Sent, b.Stamp.Sent))
	})
	return replay
}
