package transfer

import (
	"slices"
	"sort"
)

// A span is the numbers from start up to, but not including, end.
type span struct{ start, end int64 }

func (s span) size() int64 { return s.end - s.start }

// spans is a set of numbers. Its members are sorted, not empty, and do not touch.
type spans []span

// after returns the position of the first member that ends beyond n.
func (set spans) after(n int64) int {
	return sort.Search(len(set), func(i int) bool { return set[i].end > n })
}

// add may change set in place, as append does.
func (set spans) add(s span) spans {
	if s.size() <= 0 {
		return set
	}
	i := set.after(s.start - 1)
	j := i
	for j < len(set) && set[j].start <= s.end {
		s = span{min(s.start, set[j].start), max(s.end, set[j].end)}
		j++
	}
	return slices.Replace(set, i, j, s)
}

// first returns the first part of the set that lies within s.
func (set spans) first(s span) (span, bool) {
	i := set.after(s.start)
	if i == len(set) {
		return span{}, false
	}
	part := span{max(s.start, set[i].start), min(s.end, set[i].end)}
	return part, part.size() > 0
}

// gaps returns the parts of s that are not in the set.
func (set spans) gaps(s span) spans {
	var gaps spans
	for {
		part, ok := set.first(s)
		if !ok {
			return gaps.add(s)
		}
		gaps = gaps.add(span{s.start, part.start})
		s.start = part.end
	}
}

func (set spans) covers(s span) bool {
	if s.size() <= 0 {
		return true
	}
	part, ok := set.first(s)
	return ok && part == s
}

func (set spans) size() (n int64) {
	for _, s := range set {
		n += s.size()
	}
	return n
}
