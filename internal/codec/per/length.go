// Package per implements the aligned variant of X.691's packed encoding rules,
// as codecs for package asn and as plain functions for hand-written fast paths.
package per

import "math/bits"

const (
	// FragmentUnit is the least length that is sent in fragments.
	FragmentUnit = 16384
	maxFragment  = 4 * FragmentUnit
)

// AppendLength appends the length determinant for n items, and returns how many
// it announces. If that is FragmentUnit or more, another determinant must
// follow those items, even if it is for none.
func AppendLength(dst []byte, n int) (out []byte, announced int) {
	switch {
	case n < 0x80:
		return append(dst, byte(n)), n
	case n < FragmentUnit:
		return append(dst, 0x80|byte(n>>8), byte(n)), n
	}
	units := min(n, maxFragment) / FragmentUnit
	return append(dst, 0xc0|byte(units)), units * FragmentUnit
}

// CutLength undoes AppendLength. It takes the two-octet form for any length,
// because RDP clients use it for short ones.
func CutLength(b []byte) (n int, rest []byte, ok bool) {
	switch {
	case len(b) == 0:
	case b[0] < 0x80:
		return int(b[0]), b[1:], true
	case b[0] < 0xc0:
		if len(b) >= 2 {
			return int(b[0]&0x3f)<<8 | int(b[1]), b[2:], true
		}
	case b[0] >= 0xc1 && b[0] <= 0xc4:
		return int(b[0]&0x07) * FragmentUnit, b[1:], true
	}
	return 0, nil, false
}

// AppendOctets appends an OCTET STRING with no size constraint.
func AppendOctets(dst, v []byte) []byte {
	for {
		var n int
		dst, n = AppendLength(dst, len(v))
		dst = append(dst, v[:n]...)
		v = v[n:]
		if n < FragmentUnit {
			return dst
		}
	}
}

// OctetsLen returns how much AppendOctets adds for n octets.
func OctetsLen(n int) int {
	determinants := 1 + (n/FragmentUnit+3)/4
	if n%FragmentUnit >= 0x80 {
		determinants++
	}
	return n + determinants
}

// CutOctets undoes AppendOctets. The value aliases b unless it came in fragments.
func CutOctets(b []byte) (v, rest []byte, ok bool) {
	n, b, ok := CutLength(b)
	if !ok || n > len(b) {
		return nil, nil, false
	}
	if n < FragmentUnit {
		return b[:n:n], b[n:], true
	}
	v = b[:n:n]
	for n >= FragmentUnit {
		n, b, ok = CutLength(b[n:])
		if !ok || n > len(b) {
			return nil, nil, false
		}
		v = append(v, b[:n]...)
	}
	return v, b[n:], true
}

// AppendInt appends an INTEGER with no bounds.
func AppendInt(dst []byte, v int64) []byte {
	return appendCounted(dst, uint64(v), IntLen(v)-1)
}

// IntLen returns how much AppendInt adds.
func IntLen(v int64) int { return 2 + bits.Len64(uint64(v^v>>63))/8 }

// CutInt undoes AppendInt.
func CutInt(b []byte) (v int64, rest []byte, ok bool) {
	octets, rest, ok := CutOctets(b)
	if !ok || len(octets) == 0 || len(octets) > 8 {
		return 0, nil, false
	}
	return signed(octets), rest, true
}

func signed(octets []byte) int64 {
	v := int64(int8(octets[0]))
	for _, o := range octets[1:] {
		v = v<<8 | int64(o)
	}
	return v
}

// appendCounted appends n and then the low n octets of v.
func appendCounted(dst []byte, v uint64, n int) []byte {
	dst = append(dst, byte(n))
	for i := n - 1; i >= 0; i-- {
		dst = append(dst, byte(v>>(8*i)))
	}
	return dst
}

// wholeNumber gives the layout of a number from 0 to limit, which is below 65,536.
func wholeNumber(limit int64) (width int, aligned bool) {
	switch {
	case limit < 255:
		return bits.Len64(uint64(limit)), false
	case limit == 255:
		return 8, true
	}
	return 16, true
}

// smallLimit is the first value that the short form of a normally small number cannot hold.
const smallLimit = 64
