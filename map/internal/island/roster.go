package island

// A seat is an item's index in its roster.
type seat struct{ index int }

func (s *seat) place() *seat { return s }

// A roster is a set that, unlike a map, is walked in the same order in every run.
// An item is in at most one.
type roster[T interface{ place() *seat }] []T

func (r *roster[T]) add(item T) {
	item.place().index = len(*r)
	*r = append(*r, item)
}

// remove moves the last item into the gap, so walk backward to remove as you go.
func (r *roster[T]) remove(item T) {
	var none T
	i, last := item.place().index, len(*r)-1
	(*r)[i] = (*r)[last]
	(*r)[i].place().index = i
	(*r)[last], *r = none, (*r)[:last]
}
