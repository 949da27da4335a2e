package transfer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"path"
	"time"

	"github.com/mapgw/mapgw/mcs"
)

// Defaults for [SendConfig].
const (
	DefaultWait  = 30 * time.Second
	DefaultPause = 5 * time.Second
)

// SendConfig says what to send, and how.
type SendConfig struct {
	// Client says how to reach the gateways. Its Channels are not used. It is an error if
	// none of them answers at the start.
	Client mcs.ClientConfig

	Channel mcs.ChannelID
	Name    string // the sender's, for receivers to show

	// Paths are files and directories. Each arrives under its base name.
	Paths []string
	// Stream, if set, is sent in place of Paths, as a file called StreamName. It is
	// read once, so it cannot be resumed. A Read that blocks may outlast Send.
	Stream     io.Reader
	StreamName string

	// Receivers is how many must be there before the transfer begins; at least 1.
	Receivers int
	Priority  mcs.Priority
	// Rate caps the data, in octets a second. 0 means no cap.
	Rate int64
	// Wait is how long a receiver that dropped out, or a lost gateway, is waited for.
	Wait time.Duration
	// Pause is how much of that time the stream stands still, once for each
	// receiver, so that a quick restart misses nothing.
	Pause time.Duration

	Observer Observer
}

// A sender is the part of a transfer that outlives its connections.
type sender struct {
	SendConfig
	manifest manifest
	sources  sources
	roster   *roster
	call     call

	sent        int64
	hadTurn     bool
	streamSpent bool
	progress    Event
}

// Send delivers files to the receivers on a channel, when its turn comes. The
// error is nil only if every receiver has everything. The result is nil if the
// transfer never began.
func Send(ctx context.Context, cfg SendConfig) (*Result, error) {
	s := &sender{SendConfig: cfg, sources: sources{}}
	defer s.manifest.close()
	client, err := newClient(cfg.Client)
	if err != nil {
		return nil, err
	}
	defer leave(client)
	// Connect first, so that a wrong address is reported before a long scan.
	user, err := nextUser(ctx, client)
	if err != nil {
		return nil, err
	}
	if err := s.prepare(ctx, user); err != nil {
		return nil, err
	}
	for {
		s.call.attempt++
		err = s.useConnection(ctx, user)
		leave(user)
		if !isLost(err) || ctx.Err() != nil {
			break
		}
		s.roster.reset(time.Now())
		user, err = s.reconnect(ctx, client, err)
		if err != nil {
			break
		}
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return s.conclude(err)
}

func (s *sender) prepare(ctx context.Context, user *mcs.User) error {
	// Notices of other users pile up during a long scan, and must be taken.
	idle, stop := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		var err error
		for err == nil {
			_, err = nextEvent(idle, user)
		}
	}()
	err := s.list(ctx)
	stop()
	<-stopped

	m := &s.manifest
	s.call = call{manifest: m.sum, name: s.Name, batches: len(m.batches), files: m.files, bytes: m.bytes, wait: s.Wait}
	rand.Read(s.call.run[:])
	s.roster = newRoster(&s.call, s.Pause, s.Observer)
	return err
}

func (s *sender) list(ctx context.Context) error {
	if s.Stream == nil {
		if len(s.Paths) == 0 {
			return errors.New("nothing to send")
		}
		return (&scanner{manifest: &s.manifest, sources: s.sources, observer: s.Observer}).scan(ctx, s.Paths)
	}
	if err := CheckName(s.StreamName); err != nil {
		return sourceError(s.StreamName, err)
	}
	now := time.Now()
	err := s.manifest.add(entry{kind: kindStream, path: s.StreamName, mode: 0o644, modified: now})
	dir := path.Dir(s.StreamName)
	for dir != "." && err == nil {
		err = s.manifest.add(entry{kind: kindDirectory, path: dir, mode: 0o755, modified: now})
		dir = path.Dir(dir)
	}
	return errors.Join(err, s.manifest.closeBatch())
}

// nextUser returns the client's next user, or why all gateways have failed to give one.
func nextUser(ctx context.Context, client *mcs.Client) (*mcs.User, error) {
	for {
		event, err := client.Receive(ctx)
		if err != nil {
			return nil, cmp.Or(context.Cause(ctx), err)
		}
		switch e := event.(type) {
		case *mcs.Connected:
			return e.User, nil
		case *mcs.Unreachable:
			return nil, e.Cause
		}
	}
}

// reconnect waits for the user that follows one that was closed.
func (s *sender) reconnect(ctx context.Context, client *mcs.Client, why error) (*mcs.User, error) {
	s.Observer.notice("", fmt.Sprintf("%v; dialling again for up to %v", why, s.Wait))
	ctx, cancel := context.WithTimeout(ctx, max(s.Wait, minRedial))
	defer cancel()
	fault := errors.New("no gateway has answered")
	for {
		user, err := nextUser(ctx, client)
		if err == nil {
			return user, nil
		}
		if ctx.Err() != nil {
			return nil, fmt.Errorf("%w; no new one within %v: %w", why, s.Wait, fault)
		}
		fault = err
	}
}

func (s *sender) conclude(err error) (*Result, error) {
	if r := s.roster; !r.begun {
		if s.hadTurn {
			err = fmt.Errorf("%w, with %d of %d receivers there", err, r.count((*peer).present), max(s.Receivers, 1))
		}
		return nil, err
	}
	result := &Result{Files: s.manifest.files, Bytes: s.manifest.bytes, Sent: s.sent, Receivers: s.roster.results()}
	if s.Stream != nil {
		result.Bytes = s.sent
	}
	if err == nil {
		err = result.err()
	}
	return result, err
}
