package screen

import (
	"bytes"
	"context"
	"time"

	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/mcs/live"
)

const (
	// repairTime is how long a lost message is repaired. After that, its tiles are asked for.
	repairTime = time.Second
	// askTime bounds a request to the domain, and the wait for room to send a signal.
	askTime = 5 * time.Second
	// leaveTime bounds a service's goodbye.
	leaveTime = 2 * time.Second
	// queuedSignals is how many signals may wait to be sent, or to be acted on. Further ones are
	// dropped, and whoever needs an answer asks again.
	queuedSignals = 256
)

// signalMagic begins each signal. Its last octet is the version of the format.
const signalMagic = "SCR\x01"

// A signalKind says what a signal means. A signal is any message that is not tiles. All but
// signalEnd go to one user's channel.
type signalKind uint8

const (
	// signalClaim answers a plea for the token: the sender presents.
	signalClaim signalKind = iota + 1
	// signalRequest is followed by a decoder's request.
	signalRequest
	// signalYield asks the presenter to give the sender the token.
	signalYield
	// signalEnd follows a presenter's last tiles.
	signalEnd
)

func (k signalKind) with(body []byte) []byte {
	return append(append([]byte(signalMagic), byte(k)), body...)
}

// parseSignal returns kind 0 for what is no signal.
func parseSignal(message []byte) (signalKind, []byte) {
	rest, ok := bytes.CutPrefix(message, []byte(signalMagic))
	if !ok || len(rest) == 0 {
		return 0, nil
	}
	return signalKind(rest[0]), rest[1:]
}

// An errands is a queue of small things to send, which keeps a congested connection from
// holding up the picture. Each may fail unnoticed, since it is repeated if it matters.
type errands chan func(context.Context) error

func newErrands() errands { return make(errands, queuedSignals) }

func (q errands) run(ctx context.Context) {
	for {
		select {
		case errand := <-q:
			bounded, cancel := context.WithTimeout(ctx, askTime)
			_ = errand(bounded)
			cancel()
		case <-ctx.Done():
			return
		}
	}
}

func (q errands) signal(from *mcs.User, to mcs.UserID, kind signalKind, body []byte) {
	offer(q, func(ctx context.Context) error { return from.Send(ctx, to.Channel(), kind.with(body), mcs.Top) })
}

func (q errands) plead(from *mcs.User, token mcs.TokenID) {
	offer(q, func(ctx context.Context) error { return from.Please(ctx, token) })
}

// offer queues v if there is room.
func offer[T any](queue chan<- T, v T) {
	select {
	case queue <- v:
	default:
	}
}

// deliver queues v, unless ctx ends first.
func deliver[T any](ctx context.Context, queue chan<- T, v T) {
	select {
	case queue <- v:
	case <-ctx.Done():
	}
}

// leave closes the channel, though the service's context has ended.
func leave(ctx context.Context, channel *live.Channel) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTime)
	defer cancel()
	_ = channel.Close(ctx) // nothing that is live is worth a failure
}
