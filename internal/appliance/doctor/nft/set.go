package nft

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A set's elements are sorted. In a set of intervals, each begins or ends one.
type set struct {
	interval bool
	elements []nftables.SetElement
}

func readSet(conn *nftables.Conn, table *nftables.Table, name string) *set {
	s, err := conn.GetSetByName(table, name)
	if err != nil || s.Concatenation {
		return nil
	}
	elements, err := conn.GetSetElements(s)
	if err != nil {
		return nil
	}
	slices.SortFunc(elements, func(a, b nftables.SetElement) int {
		if c := bytes.Compare(a.Key, b.Key); c != 0 {
			return c
		}
		// Where one interval ends and the next begins, the beginning holds.
		return int(truthOf(b.IntervalEnd) - truthOf(a.IntervalEnd))
	})
	return &set{s.Interval, elements}
}

// find also returns the element's verdict, in a map of them.
func (s *set) find(key []byte) (truth, *expr.Verdict) {
	if s == nil {
		return maybe, nil
	}
	for _, e := range slices.Backward(s.elements) {
		if len(key) != len(e.Key) {
			return maybe, nil // unknown, or one part of a concatenation
		}
		order := bytes.Compare(e.Key, key)
		boundBelow := order < 0 && s.interval
		if order == 0 || boundBelow {
			return truthOf(!e.IntervalEnd), parseVerdict(e.Val)
		}
	}
	return no, nil
}

// parseVerdict reads the attributes that the library leaves as an element's value.
func parseVerdict(b []byte) *expr.Verdict {
	const header = unix.SizeofNlAttr
	if len(b) < header+4 || binary.NativeEndian.Uint16(b) != header+4 || binary.NativeEndian.Uint16(b[2:]) != unix.NFTA_VERDICT_CODE {
		return nil
	}
	attrs, err := nl.ParseRouteAttrAsMap(b)
	if err != nil {
		return nil
	}
	return &expr.Verdict{
		Kind:  expr.VerdictKind(int32(binary.BigEndian.Uint32(attrs[unix.NFTA_VERDICT_CODE].Value))),
		Chain: unix.ByteSliceToString(attrs[unix.NFTA_VERDICT_CHAIN].Value),
	}
}
