package island

import "iter"

// A flowIndex finds the flows that share one field of their key, so that a PDU about one user
// or channel costs nothing for the flows of others.
type flowIndex[K comparable] map[K]orderedSet[*indexedFlow]

// An indexedFlow is a flow's place in one flowIndex.
type indexedFlow struct {
	setIndex
	flow *flow
}

func (x flowIndex[K]) add(key K, e *indexedFlow) {
	set := x[key]
	set.add(e)
	x[key] = set
}

func (x flowIndex[K]) remove(key K, e *indexedFlow) {
	set := x[key]
	set.remove(e)
	if len(set) == 0 {
		delete(x, key)
	} else {
		x[key] = set
	}
}

// of returns the flows with a key. None may start or end during the walk.
func (x flowIndex[K]) of(key K) iter.Seq[*flow] {
	return func(yield func(*flow) bool) {
		for _, e := range x[key] {
			if !yield(e.flow) {
				return
			}
		}
	}
}
