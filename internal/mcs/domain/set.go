package domain

import (
	"cmp"
	"maps"
	"slices"
)

// A set is unordered. Output is made only from its sorted form.
type set[T comparable] map[T]struct{}

func (s *set[T]) add(v T) {
	if *s == nil {
		*s = set[T]{}
	}
	(*s)[v] = struct{}{}
}

func (s set[T]) has(v T) bool {
	_, ok := s[v]
	return ok
}

func sorted[M ~map[K]V, K cmp.Ordered, V any](m M) []K {
	return slices.Sorted(maps.Keys(m))
}

// pick returns the distinct values of list that keep accepts, in their order.
func pick[T comparable](list []T, keep func(T) bool) []T {
	var out []T
	var seen set[T]
	for _, v := range list {
		if !seen.has(v) && keep(v) {
			seen.add(v)
			out = append(out, v)
		}
	}
	return out
}

// A tally counts how often each value is present.
type tally[T comparable] map[T]int

func (t *tally[T]) add(v T, n int) {
	if *t == nil {
		*t = tally[T]{}
	}
	(*t)[v] += n
	if (*t)[v] == 0 {
		delete(*t, v)
	}
}

// highest returns the greatest of floor and the values in t.
func highest[T cmp.Ordered](t tally[T], floor T) T {
	for v := range t {
		floor = max(floor, v)
	}
	return floor
}

// A linkSet changes in constant time and walks like a slice, in an order that
// depends only on its history.
type linkSet struct {
	list  []*Link
	index map[*Link]int
}

func (s *linkSet) add(l *Link) {
	if _, ok := s.index[l]; ok {
		return
	}
	if s.index == nil {
		s.index = map[*Link]int{}
	}
	s.index[l] = len(s.list)
	s.list = append(s.list, l)
}

func (s *linkSet) remove(l *Link) {
	i, ok := s.index[l]
	if !ok {
		return
	}
	last := len(s.list) - 1
	s.list[i] = s.list[last]
	s.index[s.list[i]] = i
	s.list[last] = nil
	s.list = s.list[:last]
	delete(s.index, l)
}

// A grouping sorts ids by link, and keeps the links in the order first seen.
type grouping[T any] struct {
	links []*Link
	ids   map[*Link][]T
}

func (g *grouping[T]) add(l *Link, id T) {
	if g.ids == nil {
		g.ids = map[*Link][]T{}
	}
	if g.ids[l] == nil {
		g.links = append(g.links, l)
	}
	g.ids[l] = append(g.ids[l], id)
}
