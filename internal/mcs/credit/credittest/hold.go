// Package credittest makes holds for tests.
package credittest

import "github.com/mapgw/mapgw/internal/mcs/credit"

type source func()

func (s source) Taken() { s() }

// NewHold returns a Hold with one reference, which calls taken when it has none.
func NewHold(taken func()) *credit.Hold {
	h := new(credit.Hold)
	h.Init(source(taken))
	return h
}
