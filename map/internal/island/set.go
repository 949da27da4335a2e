package island

// A setIndex is an item's index in its orderedSet.
type setIndex struct{ index int }

func (s *setIndex) inSet() *setIndex { return s }

// An orderedSet, unlike a map, is walked in the same order in every run. An item is in
// at most one.
type orderedSet[T interface{ inSet() *setIndex }] []T

func (s *orderedSet[T]) add(item T) {
	item.inSet().index = len(*s)
	*s = append(*s, item)
}

// remove moves the last item into the gap, so walk backward to remove as you go.
func (s *orderedSet[T]) remove(item T) {
	items := *s
	gap := item.inSet().index
	last := len(items) - 1
	items[gap] = items[last]
	items[gap].inSet().index = gap
	clear(items[last:])
	*s = items[:last]
}
