//go:build !race

package buffer

func spoil([]byte) {}
