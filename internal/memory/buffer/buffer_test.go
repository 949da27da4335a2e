package buffer

import (
	"bytes"
	"testing"
)

func TestEachSizeHasOneSnugClass(t *testing.T) {
	sizes := map[int]int{}
	for n := range maxSize + 1 {
		index, size := class(n)
		if size < n || size > max(minSize, n+n/4) {
			t.Fatalf("%d octets get %d", n, size)
		}
		if other, seen := sizes[index]; seen && other != size {
			t.Fatalf("pool %d holds sizes %d and %d", index, other, size)
		}
		sizes[index] = size
	}
	if len(sizes) != len(pools) {
		t.Errorf("%d of %d pools are used", len(sizes), len(pools))
	}
}

func TestGetKeepsToItsBounds(t *testing.T) {
	Put(make([]byte, 1000)) // no pool has this size
	Put(nil)
	for _, c := range []struct{ n, most, want int }{
		{1000, maxSize, 1024}, {1000, 1023, 1000}, {1000, 10, 1000}, {maxSize + 1, 2 * maxSize, maxSize + 1},
	} {
		if b := GetWithin(c.n, c.most); len(b) != 0 || cap(b) != c.want {
			t.Errorf("GetWithin(%d, %d) has length %d and capacity %d, want 0 and %d", c.n, c.most, len(b), cap(b), c.want)
		}
	}
}

func TestGrowKeepsTheContents(t *testing.T) {
	var b, want []byte
	for i := range 300 {
		piece := bytes.Repeat([]byte{byte(i)}, i)
		b = append(Grow(b, i), piece...)
		want = append(want, piece...)
	}
	if !bytes.Equal(b, want) {
		t.Error("the contents changed")
	}
}

func TestSharedLastsUntilItsLastHolder(t *testing.T) {
	s := NewShared(5)
	s.Bytes = append(s.Bytes, "hello"...)
	s.Retain().Release()
	if string(s.Bytes) != "hello" {
		t.Errorf("a holder is left with %q", s.Bytes)
	}
	s.Release()
	if s.Bytes != nil {
		t.Error("the memory was not given back")
	}
}
