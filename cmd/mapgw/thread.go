package main

import (
	"os"
	"runtime"
)

// useOneThread suits a command whose goroutines only hand one stream along. On one
// thread a hand-over wakes no other, which costs more than the second core gives.
// GOMAXPROCS in the environment overrides it.
func useOneThread() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
}
