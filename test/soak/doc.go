// Package soak holds a long test that breaks a keyed cluster in every way that it
// knows, while terminals check their streams. One gateway fails at a time, and the
// terminals at the others must lose nothing of each other's. It needs the build tag soak:
//
//	make soak
//	go test -tags soak -v ./test/soak -soak.time 1m -soak.seed 7
package soak
