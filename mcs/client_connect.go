package mcs

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/mapgw/mapgw/internal/transport/redial"
)

const (
	// headStart is how long a gateway has to answer before the next is called as well.
	headStart = 250 * time.Millisecond
	// longestPause is the most time between two calls to one gateway.
	longestPause = time.Second
)

// A callResult is how one call to the gateway at an index went.
type callResult struct {
	index int
	user  *User
	err   error
}

// connect returns the first user that any gateway gives, or nil if the client is closed.
// Each gateway is called at a pace of its own, so a silent one delays no call to another.
func (c *Client) connect(gateways gatewayList, channels []ChannelID) *Connected {
	ctx, cancel := context.WithCancel(c.open)
	defer cancel()
	results := make(chan callResult)
	failures := newFailureTally(len(gateways.addresses))
	started := 0
	for {
		var headStartOver <-chan time.Time
		if started < len(gateways.addresses) {
			index := started
			c.tasks.Go(func() { c.keepCalling(ctx, gateways, index, channels, results) })
			started++
			headStartOver = time.After(headStart)
		}
		select {
		case r := <-results:
			if r.err == nil {
				return &Connected{User: r.user, Gateway: gateways.addresses[r.index]}
			}
			if all := failures.add(r.index, r.err); all != nil {
				c.report(all.report())
			}
		case <-headStartOver:
		case <-ctx.Done():
			return nil
		}
	}
}

// keepCalling calls one gateway until it gives a user, or ctx ends.
func (c *Client) keepCalling(ctx context.Context, gateways gatewayList, index int, channels []ChannelID, results chan<- callResult) {
	_ = redial.Loop(ctx, longestPause, func() redial.Outcome {
		user, err := gateways.attach(ctx, gateways.addresses[index], channels)
		select {
		case results <- callResult{index, user, err}:
		case <-ctx.Done():
			if err == nil {
				_ = c.leave(user) // it has sent nothing
			}
		}
		if err != nil {
			return redial.Failed
		}
		return redial.Stop
	})
}

// A failureTally finds the moments at which every gateway has failed once more.
type failureTally struct {
	latest callErrors // by gateway; nil for one that has not failed since the last such moment
}

func newFailureTally(gateways int) *failureTally {
	return &failureTally{make(callErrors, gateways)}
}

// add returns nil unless this failure completes the set.
func (t *failureTally) add(index int, err error) callErrors {
	t.latest[index] = err
	if slices.Contains(t.latest, nil) {
		return nil
	}
	all := slices.Clone(t.latest)
	clear(t.latest)
	return all
}

// callErrors has an error for each gateway.
type callErrors []error

func (e callErrors) Unwrap() []error { return e }

// Error keeps to one line, and says once what several gateways have in common.
func (e callErrors) Error() string {
	var texts []string
	for _, err := range e {
		if text := err.Error(); !slices.Contains(texts, text) {
			texts = append(texts, text)
		}
	}
	return strings.Join(texts, "; ")
}

func (e callErrors) report() report {
	if slices.ContainsFunc(e, mayPass) {
		return report{event: &Unreachable{Cause: e}}
	}
	return report{err: e}
}
