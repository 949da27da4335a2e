package screen

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

// ShareOptions are the settings of a [Share].
type ShareOptions struct {
	VNC          string // the server's HOST:PORT
	PasswordFile string
	// TakeOver has the share ask a presenter for the token, until it has presented once.
	TakeOver bool
	// Encoding is the one to ask the server for: raw, rre, hextile, zrle or tight. If it is empty,
	// that is raw on loopback and elsewhere the last of these that the server has.
	Encoding string
	// EndIfRefused makes it a failure when the server does not admit the share. Otherwise the share
	// calls again, ever more rarely.
	EndIfRefused bool
}

// Check says what is wrong with the options, without looking at files or the network.
func (o ShareOptions) Check() error {
	if o.VNC == "" {
		return errors.New("vnc must name the server, as HOST:PORT, such as 127.0.0.1:5901")
	}
	if err := checkAddress("vnc", o.VNC); err != nil {
		return err
	}
	return checkEncoding(o.Encoding)
}

func checkAddress(name, address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil || port == "" {
		return fmt.Errorf("%s: %q is not HOST:PORT, such as 127.0.0.1:5900", name, address)
	}
	return nil
}

// A Share presents the screen of a VNC server.
type Share struct {
	env      service.Env
	options  ShareOptions
	password string

	// These are firstRefusalPause and pictureTime, which tests shorten.
	refusalPause, pictureTime time.Duration

	inBytes atomic.Uint64
	report  report
}

// NewShare reads the password, and calls no one yet.
func NewShare(env service.Env, options ShareOptions) (*Share, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	password, err := ReadPassword(options.PasswordFile, env.Log)
	if err != nil {
		return nil, err
	}
	s := &Share{env: env, options: options, password: password, refusalPause: firstRefusalPause, pictureTime: pictureTime}
	s.report.log = env.Log
	s.report.status.State = stateConnecting
	return s, nil
}

// Status counts what is read from the server as InBytes.
func (s *Share) Status() service.Status {
	status, traffic := s.report.snapshot()
	status.InBytes = s.inBytes.Load()
	status.OutBytes = traffic.SentBytes
	return status
}

// Run fails if the VNC server cannot be called at the start. See also [ShareOptions.EndIfRefused].
func (s *Share) Run(ctx context.Context) error {
	first, err := s.callUntilAdmitted(ctx)
	if err != nil {
		return failure(ctx, s.serverError(err))
	}
	defer first.conn.Close()
	channel, err := live.Open(live.Config{Client: s.env.Client, Channel: s.env.Channel, SendOnly: true, Deadline: repairTime})
	if err != nil {
		return err
	}
	defer leave(ctx, channel)
	s.report.watch(channel)

	running, stop := context.WithCancelCause(ctx)
	p := newPresenter(s, channel)
	var tasks sync.WaitGroup
	tasks.Go(func() { stop(s.keepServer(running, first, p)) })
	tasks.Go(func() { stop(s.report.receive(running, channel, p.sorter(running))) })
	tasks.Go(func() { p.errands.run(running) })
	p.run(running)
	tasks.Wait()
	return failure(ctx, context.Cause(running))
}

// failure returns nil for what has only followed from the end of ctx.
func failure(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (s *Share) serverError(err error) error {
	return fmt.Errorf("the VNC server at %s: %w", s.options.VNC, err)
}

// keepServer gives the presenter one connection after another, with nil in between.
func (s *Share) keepServer(ctx context.Context, server *source, p *presenter) error {
	for {
		deliver(ctx, p.servers, server)
		cause := server.read(ctx, p.updates)
		deliver(ctx, p.servers, nil)
		for cause != nil {
			if ctx.Err() != nil || errors.Is(cause, rfb.ErrNotAdmitted) {
				return s.serverError(cause)
			}
			s.report.setProblem(serverProblem, s.serverError(cause))
			sleep(ctx, recallPause)
			server, cause = s.callUntilAdmitted(ctx)
		}
	}
}

// callUntilAdmitted returns any other failure at once.
func (s *Share) callUntilAdmitted(ctx context.Context) (*source, error) {
	for pause := s.refusalPause; ; pause *= 2 {
		server, err := s.callServer(ctx)
		if err == nil {
			s.report.setProblem(serverProblem, nil)
		}
		if s.options.EndIfRefused || !errors.Is(err, rfb.ErrNotAdmitted) {
			return server, err
		}
		s.report.change(func(status *service.Status) { status.State = stateNoServer })
		s.report.setProblem(serverProblem, fmt.Errorf("%w; the pause between calls is now %v", s.serverError(err), pause))
		sleep(ctx, pause)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// sorter returns the function that passes the conference's events to run. It answers a plea
// itself, so that a newcomer does not wait for a frame.
func (p *presenter) sorter(ctx context.Context) func(live.Event) {
	var user *mcs.User
	return func(event live.Event) {
		other, ok := event.(*live.Other)
		if !ok {
			return
		}
		switch e := other.Event.(type) {
		case *mcs.Connected:
			user = e.User
			deliver(ctx, p.events, other.Event)
		case *mcs.Break, *mcs.TokenOffered:
			deliver(ctx, p.events, other.Event)
		case *mcs.TokenWanted:
			if e.Token == p.token {
				p.errands.signal(user, e.User, signalClaim, nil)
			}
		case *mcs.Message:
			offer(p.signals, e)
		}
	}
}
