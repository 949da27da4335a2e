package engine

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// A health check must be able to say that a domain is stuck.
func TestDoGivesUpOnAStuckDomain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewProvider(Config{})
		d, err := p.AddDomain(DomainConfig{})
		if err != nil {
			t.Fatal(err)
		}
		unstuck := make(chan struct{})
		d.Post(func(time.Time) { <-unstuck })
		for range inboxSize + 1 { // The last finds the inbox full.
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			err := d.Do(ctx, func(time.Time) { t.Error("an abandoned function ran") })
			cancel()
			if !errors.Is(err, context.DeadlineExceeded) {
				t.Fatal(err)
			}
		}
		close(unstuck)
		if err := p.Close(t.Context()); err != nil {
			t.Error(err)
		}
	})
}
