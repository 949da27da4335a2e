//go:build race

package buffer

// Spoil overwrites memory that is given back, so that whoever still reads it gets
// wrong data at once, or is caught by the race detector.
func Spoil(b []byte) {
	b[0] = 0xdb
	for n := 1; n < len(b); n *= 2 {
		copy(b[n:], b[:n])
	}
}
