package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mapgw/mapgw/internal/services/transfer"
)

// transferFlags are those that send and recv share.
type transferFlags struct {
	terminalFlags
	timeout  time.Duration
	json     bool
	metadata transfer.Metadata
}

func (f *transferFlags) register(cmd *cobra.Command) {
	f.terminalFlags.register(cmd)
	cmd.Flags().DurationVar(&f.timeout, "timeout", 0, "stop after this `TIME`, such as 10m, and fail unless done (default: no limit)")
	cmd.Flags().BoolVar(&f.json, "json", false, "write results, and progress on standard error, as a JSON object per line")
	cmd.Flags().BoolVar(&f.metadata.Owners, "owners", false, "keep owners, groups, and set-id and sticky bits; give it to both send and recv")
	cmd.Flags().BoolVar(&f.metadata.Attributes, "xattrs", false, "keep extended attributes and ACLs; give it to both send and recv")
}

func (f *transferFlags) checkTimeout() error {
	if f.timeout < 0 {
		return usageErrorf("--timeout: %v is negative", f.timeout)
	}
	return nil
}

// limit returns a context that ends with a signal or the timeout, and whose cause says which.
func (f *transferFlags) limit(parent context.Context) (context.Context, func()) {
	signalled, stop := untilSignal(parent)
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(parent))
	context.AfterFunc(signalled, func() { cancel(errors.New("interrupted")) })
	if f.timeout == 0 {
		return ctx, stop
	}
	ctx, release := context.WithTimeoutCause(ctx, f.timeout, fmt.Errorf("--timeout of %v ran out", f.timeout))
	return ctx, func() {
		release()
		stop()
	}
}

func thisHost() string {
	if name, err := os.Hostname(); err == nil {
		return name
	}
	return "unnamed"
}

// A choice is the value of a flag that takes one of a few words.
type choice[T any] struct {
	word     string
	meanings map[string]T
}

func newChoice[T any](word string, meanings map[string]T) choice[T] { return choice[T]{word, meanings} }

func (c *choice[T]) Type() string   { return "string" }
func (c *choice[T]) String() string { return c.word }
func (c *choice[T]) value() T       { return c.meanings[c.word] }

func (c *choice[T]) Set(word string) error {
	if _, known := c.meanings[word]; !known {
		return fmt.Errorf("want one of %s", strings.Join(slices.Sorted(maps.Keys(c.meanings)), ", "))
	}
	c.word = word
	return nil
}
