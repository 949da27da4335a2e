package transfer

import (
	"context"

	"github.com/mapgw/mapgw/mcs"
)

// A presence is whether a user is to be on the channel. A receiver that is left behind
// leaves it, since MCS lets no joined user miss anything.
type presence struct {
	user   *mcs.User
	joined bool
	tell   mcs.UserID // the sender that awaits word of the join, or 0
}

// standBy follows the sender's order.
func (r *receiver) standBy(s *session, on bool) {
	if on && !r.away {
		r.Observer.notice(s.call.name, "goes ahead with faster receivers, and will serve this one afterwards")
	}
	r.askPresence(presence{user: r.user, joined: !on, tell: s.sender})
}

// rejoin is for a receiver whose sender will not recall it.
func (r *receiver) rejoin() {
	if r.away {
		r.askPresence(presence{user: r.user, joined: true})
	}
}

// askPresence replaces any request that has not been begun.
func (r *receiver) askPresence(p presence) {
	r.away = !p.joined
	select {
	case <-r.presences:
	default:
	}
	r.presences <- p
}

// keepPresence has a goroutine of its own, since a join is confirmed only after the data
// before it has been read.
func (r *receiver) keepPresence(ctx context.Context) {
	for {
		select {
		case p := <-r.presences:
			p.bringAbout(ctx, r.Channel)
		case <-ctx.Done():
			return
		}
	}
}

func (p presence) bringAbout(ctx context.Context, ch mcs.ChannelID) {
	if !p.joined {
		_ = p.user.Leave(ctx, ch) // it has left already, or its connection has ended
		return
	}
	if err := p.user.Join(ctx, ch); err != nil {
		leave(p.user) // the client's next user joins, or says why it cannot
		return
	}
	if p.tell != 0 {
		reply(ctx, p.user, p.tell, &standby{on: false})
	}
}
