package main

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
)

// untilSignal returns a context that ends at the first SIGINT or SIGTERM. A
// second one kills the program, for a user who will not wait for an orderly end.
func untilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// boundGarbage keeps a fast transfer from outrunning the collector on a busy
// host. What a transfer holds is far less.
func boundGarbage() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(64 << 20)
	}
}
