package screen

import (
	"context"
	"time"

	"github.com/mapgw/mapgw/internal/codec/rfb"
	"github.com/mapgw/mapgw/internal/services/screen/tiles"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const (
	// grabPause is the time between the tries of a share that waits for the token.
	grabPause = 250 * time.Millisecond
	// framePause is the least time between two requests to a server, since some answer at once
	// though nothing has changed.
	framePause = 10 * time.Millisecond
	// The quicker receivers are waited for after each frame, and within one after mostUnpaced
	// octets. Small frames are gathered to leastUnpaced, since the answers cost as much as one.
	leastUnpaced = 32 << 10
	mostUnpaced  = 256 << 10
)

// A presenter is the goroutine of a share that owns the token and the encoder. It holds the
// token only while it has both a user and a server.
type presenter struct {
	*Share
	channel *live.Channel
	token   mcs.TokenID
	errands errands

	events  chan mcs.Event
	signals chan *mcs.Message
	servers chan *source
	updates chan rfb.Update

	user      *mcs.User
	server    *source
	takeOver  bool
	holding   bool
	encoder   *tiles.Encoder // nil until the first update after the token came
	nextGrab  time.Time
	requested time.Time // when the server was last asked for an update
	unpaced   int       // octets sent since the last pace
}

func newPresenter(s *Share, channel *live.Channel) *presenter {
	return &presenter{
		Share: s, channel: channel, token: mcs.TokenID(s.env.Channel), errands: newErrands(), takeOver: s.options.TakeOver,
		events: make(chan mcs.Event), signals: make(chan *mcs.Message, queuedSignals),
		servers: make(chan *source), updates: make(chan rfb.Update),
	}
}

func (p *presenter) run(ctx context.Context) {
	for {
		select {
		case event := <-p.events:
			p.takeEvent(ctx, event)
		case m := <-p.signals:
			p.takeSignal(ctx, m)
		case server := <-p.servers:
			p.takeServer(ctx, server)
		case u := <-p.updates:
			p.takeUpdate(ctx, u)
		case <-p.alarm():
			p.tend(ctx)
		case <-ctx.Done():
			return
		}
	}
}

func (p *presenter) wantsToken() bool { return !p.holding && p.user != nil && p.server != nil }

// alarm returns nil if only an event can give the presenter work.
func (p *presenter) alarm() <-chan time.Time {
	switch {
	case p.encoder != nil:
		return time.After(time.Until(p.encoder.Due()))
	case p.wantsToken():
		return time.After(time.Until(p.nextGrab))
	default:
		return nil
	}
}

func (p *presenter) tend(ctx context.Context) {
	if p.encoder == nil {
		p.grab(ctx)
		return
	}
	// Those who have asked meanwhile share the answer.
	for range len(p.signals) {
		p.takeSignal(ctx, <-p.signals)
	}
	if p.encoder != nil {
		p.encoder.Tend(time.Now())
		p.pace(ctx)
	}
}

func (p *presenter) setState(state string) {
	p.report.change(func(s *service.Status) { s.State = state })
}

func (p *presenter) takeEvent(ctx context.Context, event mcs.Event) {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	switch e := event.(type) {
	case *mcs.Connected:
		p.user = e.User
	case *mcs.Break:
		p.user = nil
		p.stopPresenting(stateConnecting)
	case *mcs.TokenOffered:
		// Either answer fails only with the user, and grab finds the token if it has come.
		if e.Token == p.token && p.wantsToken() {
			_ = p.user.Accept(ctx, e.Token)
			p.nextGrab = time.Time{}
		} else {
			_ = p.user.Refuse(ctx, e.Token)
		}
	}
}

func (p *presenter) takeServer(ctx context.Context, server *source) {
	p.server = server
	if server == nil {
		p.stopPresenting(stateNoServer)
		p.release(ctx)
	}
}

func (p *presenter) takeSignal(ctx context.Context, m *mcs.Message) {
	switch kind, body := parseSignal(m.Data); {
	case kind == signalRequest && p.encoder != nil:
		if err := p.encoder.Request(body); err != nil {
			p.env.Log.Warn("request ignored", "user", m.Sender, "cause", err)
		}
	case kind == signalClaim && p.takeOver && p.wantsToken():
		p.errands.signal(p.user, m.Sender, signalYield, nil)
	case kind == signalYield && p.holding:
		p.yield(ctx, m.Sender)
	}
}

func (p *presenter) grab(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	// The token may be here already: by a gift, or by a grab whose answer came too late.
	status, err := p.user.Test(ctx, p.token)
	if err == nil && status == mcs.TokenNotInUse && p.user.Grab(ctx, p.token) == nil {
		status = mcs.TokenSelfGrabbed
	}
	if status == mcs.TokenSelfGrabbed {
		p.holding = true
		p.takeOver = false
		p.server.conn.expectPicture()
		p.server.request(false)
		return
	}
	p.setState(stateNoToken)
	p.nextGrab = time.Now().Add(grabPause)
	if p.takeOver {
		p.errands.plead(p.user, p.token)
	}
}

// yield gives the token away. If that fails it is released, and goes to whoever grabs it first.
func (p *presenter) yield(ctx context.Context, to mcs.UserID) {
	p.env.Log.Info("another presenter takes over", "user", to)
	p.stopPresenting(stateNoToken)
	bounded, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	if p.user.Give(bounded, p.token, to) != nil {
		p.release(ctx)
	}
}

func (p *presenter) release(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	if p.user != nil {
		_ = p.user.Release(ctx, p.token) // it may not be held
	}
}

func (p *presenter) stopPresenting(state string) {
	if p.encoder != nil {
		_ = p.channel.Send(signalEnd.with(nil)) // views find out without it too, only later
	}
	p.holding = false
	p.encoder = nil
	p.report.change(func(s *service.Status) {
		s.State = state
		s.Presenter = ""
		s.Width = 0
		s.Height = 0
		s.Sources = 0
	})
}

// takeUpdate asks for the next update before it encodes this one, so that the server works
// meanwhile. While the presenter is held up the server is not asked, and so skips frames.
func (p *presenter) takeUpdate(ctx context.Context, u rfb.Update) {
	p.server.conn.gotPicture()
	p.server.note(u)
	if !p.holding {
		p.server.release()
		return
	}
	client := p.server.client
	if p.encoder == nil {
		p.encoder = tiles.NewEncoder(client.Frame, client.Name, func(message []byte) { p.send(ctx, message) })
		p.encoder.Take(client.Frame, rfb.Update{Cursor: p.server.cursor, Position: p.server.position})
	} else {
		p.encoder.Take(client.Frame, u)
	}
	p.server.release()
	time.Sleep(framePause - time.Since(p.requested))
	p.requested = time.Now()
	p.server.request(!u.Resized)
	p.encoder.Flush(time.Now())
	p.report.change(func(s *service.Status) {
		s.State = statePresenting
		s.Presenter = client.Name
		s.Width = p.server.bounds.Dx()
		s.Height = p.server.bounds.Dy()
		s.Sources = 1
		s.Frames++
	})
	p.pace(ctx)
}

func (p *presenter) send(ctx context.Context, message []byte) {
	if p.unpaced >= mostUnpaced {
		p.pace(ctx)
	}
	_ = p.channel.Send(message) // no message is too large, and the channel outlives the presenter
	p.unpaced += len(message)
}

func (p *presenter) pace(ctx context.Context) {
	if p.unpaced >= leastUnpaced {
		_ = p.channel.Pace(ctx) // run sees the end of ctx
		p.unpaced = 0
	}
}
