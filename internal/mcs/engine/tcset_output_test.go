package engine

import (
	"bytes"
	"testing"
)

// A narrow TC has room for so many octets.
type narrow struct {
	TC
	room int
}

func (n narrow) Offer([][]byte) int { return n.room }

func TestAnOfferLeavesJustWhatWasNotSent(t *testing.T) {
	const all = "abcdefg"
	for room := range len(all) + 1 {
		c := priorityTC{bufferedTC: &bufferedTC{TC: narrow{room: room}}, batch: [][]byte{[]byte("abc"), []byte("d"), []byte("efg")}}
		done := c.offer()
		if left := string(bytes.Join(c.batch, nil)); left != all[room:] || done != (left == "") {
			t.Errorf("with room for %d, %q is left; done: %t", room, left, done)
		}
	}
}
