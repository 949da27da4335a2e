//go:build !race

package buffer

// Spoil does nothing but under the race detector.
func Spoil([]byte) {}
