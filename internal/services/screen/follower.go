package screen

import (
	"context"
	"time"

	"github.com/mapgw/mapgw/internal/services/screen/tiles"
	"github.com/mapgw/mapgw/internal/services/service"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const (
	// tendPause is how often a follower looks at its times.
	tendPause = 50 * time.Millisecond
	// pleaPause is the least time between two pleas for the token.
	pleaPause = 500 * time.Millisecond
	// silenceTime is how long a presenter may send nothing before it counts as gone.
	silenceTime = 10 * time.Second
	// lingerTime is how long the last picture stays when its presenter has gone, so that a
	// handover or a reconnection does not flash the waiting picture.
	lingerTime = 2 * time.Second
)

// A follower is the goroutine of a view that finds the presenter and writes the picture.
type follower struct {
	*View
	token   mcs.TokenID
	errands errands
	events  chan live.Event

	user      *mcs.User
	presenter mcs.UserID     // 0 for none
	decoder   *tiles.Decoder // the presenter's
	heard     time.Time      // when the presenter last sent anything
	lost      time.Time      // when there was last a presenter

	curious bool // someone else may have the token
	pleaded time.Time
	hasPlea bool // one is unanswered
}

func newFollower(v *View) *follower {
	return &follower{View: v, token: mcs.TokenID(v.env.Channel), errands: newErrands(), events: make(chan live.Event)}
}

func (f *follower) run(ctx context.Context) {
	ticker := time.NewTicker(tendPause)
	defer ticker.Stop()
	for {
		select {
		case event := <-f.events:
			f.take(time.Now(), event)
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		f.tend(time.Now())
	}
}

// take has no use for a gap, since the decoder finds one by the numbers of its messages.
func (f *follower) take(now time.Time, event live.Event) {
	switch e := event.(type) {
	case *live.Message:
		f.takeMessage(now, e)
	case *live.Other:
		f.takeOther(now, e.Event)
	}
}

func (f *follower) takeMessage(now time.Time, m *live.Message) {
	if m.Sender != f.presenter {
		f.curious = true
		return
	}
	f.heard = now
	if kind, _ := parseSignal(m.Data); kind == signalEnd {
		f.forget(now)
		return
	}
	if err := f.decoder.Apply(now, m.Data); err != nil {
		f.env.Log.Warn("the presenter's message is ignored", "user", m.Sender, "cause", err)
	}
}

func (f *follower) takeOther(now time.Time, event mcs.Event) {
	switch e := event.(type) {
	case *mcs.Connected:
		f.user = e.User
		f.curious = true
	case *mcs.Break:
		f.user = nil
		f.hasPlea = false
		f.forget(now)
	case *mcs.Detached:
		if e.User == f.presenter {
			f.forget(now)
		}
	case *mcs.TokenOffered:
		user := f.user
		offer(f.errands, func(ctx context.Context) error { return user.Refuse(ctx, e.Token) })
	case *mcs.Message:
		isAnswer := f.hasPlea && e.Channel == f.user.ID().Channel()
		if kind, _ := parseSignal(e.Data); kind == signalClaim && isAnswer {
			f.believe(now, e.Sender)
		}
	}
}

func (f *follower) believe(now time.Time, presenter mcs.UserID) {
	f.hasPlea = false
	f.curious = false
	f.heard = now
	if presenter != f.presenter {
		f.presenter = presenter
		f.decoder = tiles.NewDecoder(f.picture)
	}
}

func (f *follower) forget(now time.Time) {
	if f.presenter != 0 {
		f.lost = now
	}
	f.presenter = 0
	f.decoder = nil
}

func (f *follower) tend(now time.Time) {
	if now.Sub(f.heard) >= silenceTime {
		f.forget(now)
	}
	// It does not plead without a reason, since each plea costs a PDU to every node of an island.
	if f.user != nil && f.curious && now.Sub(f.pleaded) >= pleaPause {
		f.errands.plead(f.user, f.token)
		f.pleaded = now
		f.hasPlea = true
		f.curious = false
	}
	if f.presenter != 0 {
		if request := f.decoder.Tend(now); request != nil {
			f.errands.signal(f.user, f.presenter, signalRequest, request)
		}
	} else if now.Sub(f.lost) >= lingerTime && !f.picture.Frame().Waiting {
		f.picture.ShowWaiting()
		f.picture.Commit()
	}
	f.report.change(func(s *service.Status) { s.State = f.state() })
}

func (f *follower) state() string {
	switch {
	case f.user == nil:
		return stateConnecting
	case f.picture.Frame().Waiting:
		return stateNoPresenter
	default:
		return stateShowing
	}
}
