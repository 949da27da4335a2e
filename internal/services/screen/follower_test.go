package screen

import (
	"image"
	"log/slog"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
	"github.com/mapgw/mapgw/internal/services/screen/tiles"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

// following returns a follower that has drawn a presenter's first message.
func following(now time.Time, presenter mcs.UserID) *follower {
	v := &View{picture: picture.New()}
	v.report.log = slog.New(slog.DiscardHandler)
	f := newFollower(v)
	f.believe(now, presenter)
	send := func(m []byte) { f.take(now, &live.Message{Sender: presenter, Data: m}) }
	tiles.NewEncoder(image.NewRGBA(image.Rectangle{Max: size}), "desk", send).Flush(now)
	return f
}

func TestASilentPresentersPictureGivesWayToTheWaitingOne(t *testing.T) {
	began := time.Unix(1e9, 0)
	f := following(began, 1001)
	for _, c := range []struct {
		after   time.Duration
		waiting bool
	}{{silenceTime - time.Second, false}, {silenceTime, false}, {silenceTime + lingerTime, true}} {
		f.tend(began.Add(c.after))
		if got := f.picture.Frame().Waiting; got != c.waiting {
			t.Errorf("after %v, waiting is %t", c.after, got)
		}
	}
}

func TestAClaimThatAnswersNoPleaIsIgnored(t *testing.T) {
	now := time.Unix(1e9, 0)
	f := following(now, 1001)
	f.take(now, &live.Other{Event: &mcs.Message{Sender: 1002, Data: signalClaim.with(nil)}})
	if f.presenter != 1001 {
		t.Errorf("the presenter is %d", f.presenter)
	}
}
