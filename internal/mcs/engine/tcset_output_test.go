package engine

import (
	"bytes"
	"testing"
)

func TestAnOfferLeavesJustWhatWasNotSent(t *testing.T) {
	const all = "abcdefg"
	for room := range len(all) + 1 {
		c := priorityTC{batch: [][]byte{[]byte("abc"), []byte("d"), []byte("efg")}}
		done := c.trimBatch(room)
		if left := string(bytes.Join(c.batch, nil)); left != all[room:] || done != (left == "") {
			t.Errorf("with room for %d, %q is left; done: %t", room, left, done)
		}
	}
}
