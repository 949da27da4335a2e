// Package relay carries datagrams, such as those of an MPEG-TS or RTP stream, over a channel
// as live data. An input takes them from UDP, and an output gives them to players by UDP or HTTP.
//
//	UDP ─ input ─ live.Channel ═ conference ═ live.Channel ─ output ─┬─ player ─ UDP
//	                                                                 └─ player ─ HTTP
//
// Each player has a queue and a goroutine of its own, so one that is slow loses datagrams alone.
package relay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/services/service"
)

// closeTimeout bounds the goodbye to the gateway.
const closeTimeout = 3 * time.Second

// Options are the settings of a [Relay]. It needs From, To or both.
type Options struct {
	From Endpoint
	To   []Endpoint
}

// Check says what is wrong with the options, without looking at the network. An error begins
// with the name of the setting.
func (o Options) Check() error {
	if o.From.IsZero() && len(o.To) == 0 {
		return errors.New("from or to must be given, such as udp://127.0.0.1:5004")
	}
	for _, to := range o.To {
		if to.Feeds(o.From) {
			return fmt.Errorf("to: what is sent to %s would come in again from %s, in a loop", to, o.From)
		}
	}
	return nil
}

// A Relay is a [service.Service].
type Relay struct {
	input  *input  // nil with no From
	output *output // nil with no To
}

// New binds the relay's sockets.
func New(env service.Env, options Options) (r *Relay, err error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	r = new(Relay)
	if !options.From.IsZero() {
		r.input, err = newInput(env, options.From)
		if err != nil {
			return nil, fmt.Errorf("cannot receive at %s: %w", options.From, err)
		}
	}
	if len(options.To) > 0 {
		r.output, err = newOutput(env, options.To)
	}
	if err != nil {
		if r.input != nil {
			r.input.socket.Close()
		}
		return nil, err
	}
	return r, nil
}

// Run fails only if a socket does, or if every gateway refuses for a cause that waiting will not mend.
func (r *Relay) Run(ctx context.Context) error {
	tasks, running := errgroup.WithContext(ctx)
	if r.input != nil {
		tasks.Go(func() error { return r.input.run(running) })
	}
	if r.output != nil {
		tasks.Go(func() error { return r.output.run(running) })
	}
	if err := tasks.Wait(); ctx.Err() == nil {
		return err
	}
	return nil
}

// Status counts datagrams as Frames. A relay with both sides gives their sums.
func (r *Relay) Status() service.Status {
	var s service.Status
	if r.input != nil {
		r.input.addStatus(&s)
	}
	if r.output != nil {
		r.output.addStatus(&s)
	}
	switch {
	case s.State != "":
	case s.Sources > 0:
		s.State = "relaying"
	default:
		s.State = "waiting for a source"
	}
	return s
}
