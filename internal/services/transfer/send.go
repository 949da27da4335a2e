package transfer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/pack"
	mapnet "github.com/mapgw/mapgw/map"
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
	// Node is the one that Client uses for map://, if any. It is only asked what it has sent.
	Node *mapnet.Node
	// Host, if set, is used in place of Client and Node.
	Host *Host

	Channel mcs.ChannelID
	Name    string // the sender's, for receivers to show

	// Paths are files, directories and block devices, or one pipe. Each arrives under its base name.
	Paths []string
	// Stream, if set, is sent in place of Paths, as a file called StreamName. Unless it
	// is an [os.File] that can seek, it cannot be resumed. A Read that blocks may outlast Send.
	Stream     io.Reader
	StreamName string

	Metadata
	// HardLinks makes the names of one file arrive as such, and not as copies.
	HardLinks     bool
	AbsoluteLinks LinkRule
	Compression   Compression

	// Receivers is how many must be there before the transfer begins; at least 1.
	Receivers int
	// StartAfter, if above 0, lets it begin with fewer, that long after the first came.
	StartAfter time.Duration
	// LeaveBehind serves a receiver that is much slower than the others after them.
	LeaveBehind bool
	Priority    mcs.Priority
	// Rate caps the data as it is sent, in octets a second. 0 means no cap.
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
	packer   pack.Packer
	choice   pack.Choice

	sent        int64
	traffic     Traffic // from this host, on the connections that have ended
	hadTurn     bool
	streamSpent bool
	streamed    int64
	progress    progress
}

// An attacher returns a sender's next user, or why there is none for now.
type attacher func(context.Context) (*mcs.Connected, error)

// Send delivers files to the receivers on a channel, when its turn comes. The
// error is nil only if every receiver has everything. The result is nil if the
// transfer never began.
func Send(ctx context.Context, cfg SendConfig) (*Result, error) {
	s := &sender{SendConfig: cfg}
	defer s.manifest.close()
	if s.Host != nil {
		s.Node = s.Host.node
		return s.run(ctx, s.Host.attach)
	}
	client, err := newClient(cfg.Client)
	if err != nil {
		return nil, err
	}
	defer leave(client)
	return s.run(ctx, func(ctx context.Context) (*mcs.Connected, error) { return nextUser(ctx, client) })
}

func (s *sender) run(ctx context.Context, attach attacher) (*Result, error) {
	// Connect first, so that a wrong address is reported before a long scan.
	c, err := attach(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.prepare(ctx, c.User); err != nil {
		return nil, err
	}
	for {
		s.call.attempt++
		before := s.sent
		err = s.useConnection(ctx, c.User)
		s.traffic = s.traffic.plus(s.ownTraffic(ctx, c, s.sent-before))
		leave(c.User)
		if !isLost(err) || ctx.Err() != nil {
			break
		}
		s.roster.reset(time.Now())
		c, err = s.reconnect(ctx, attach, err)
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
	s.call.features = s.features()
	s.call.holes = m.holes
	rand.Read(s.call.run[:])
	s.roster = newRoster(&s.call, s.Pause, s.Observer)
	s.roster.expected = max(s.Receivers, 1)
	return err
}

func (s *sender) list(ctx context.Context) error {
	err := (&scanner{SendConfig: &s.SendConfig, manifest: &s.manifest, sources: &s.sources}).scan(ctx)
	if err == nil && s.LeaveBehind && s.sources.stream != nil {
		return errors.New("--leave-behind cannot work with a pipe, which cannot be read again for those left behind")
	}
	return err
}

// nextUser returns the client's next user, or why all gateways have failed to give one.
func nextUser(ctx context.Context, client *mcs.Client) (*mcs.Connected, error) {
	for {
		event, err := client.Receive(ctx)
		if err != nil {
			return nil, cmp.Or(context.Cause(ctx), err)
		}
		switch e := event.(type) {
		case *mcs.Connected:
			return e, nil
		case *mcs.Unreachable:
			return nil, e.Cause
		}
	}
}

// reconnect waits for the user that follows one that was closed.
func (s *sender) reconnect(ctx context.Context, attach attacher, why error) (*mcs.Connected, error) {
	s.Observer.notice("", fmt.Sprintf("%v; dialling again for up to %v", why, s.Wait))
	ctx, cancel := context.WithTimeout(ctx, max(s.Wait, minRedial))
	defer cancel()
	fault := errors.New("no gateway has answered")
	for {
		c, err := attach(ctx)
		if err == nil {
			return c, nil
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
			err = fmt.Errorf("%w, with %d of %d receivers there", err, r.count((*peer).present), r.expected)
		}
		return nil, err
	}
	result := &Result{Files: s.manifest.files, Bytes: s.manifest.bytes, Sent: s.sent, Receivers: s.roster.results(), Wire: s.wireTraffic()}
	if s.sources.stream != nil {
		result.Bytes = s.streamed
	}
	if err == nil {
		err = result.err()
	}
	return result, err
}
