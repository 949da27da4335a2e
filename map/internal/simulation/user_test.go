package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
	"github.com/mapgw/mapgw/internal/mcs/domain"
)

// A user is an attachment. It acts only on what it has been told, and keeps the record
// that the oracle judges. It implements domain.Output.
type user struct {
	w     *world
	node  *node
	index int
	link  *domain.Link
	id    mcspdu.UserID
	own   *channel // its user-id channel

	createdAt, attachedAt stamp
	attachTime            time.Duration
	// departedAt is when it asked to detach, or its way to the top began to end.
	departedAt stamp
	stopped    bool // it makes no more requests
	cutOff     bool // what it had on the way may be lost
	// unsettled says that a merge may have purged it. An answer from the new top ends the doubt.
	unsettled bool
	settledAt stamp

	awaited       []awaited
	controlCredit int // requests whose credit has not come back
	paused        bool
	held          []*credit.Hold

	sender
	receiver
	member
	tokens [tokenCount]tokenState
}

// An awaited is a request that has yet to be confirmed.
type awaited struct {
	confirm string // the name of the PDU
	about   int    // the channel or token
	request *message
}

func (u *user) String() string { return fmt.Sprintf("u%d(%d at %v)", u.index, u.id, u.node) }

// addUser asks for an attachment.
func (n *node) addUser() *user {
	w := n.w
	u := &user{w: w, node: n, index: len(w.users), createdAt: w.stamp(), receiver: newReceiver(), member: newMember()}
	w.users = append(w.users, u)
	u.link = n.Attach(u)
	u.expect(&mcspdu.AttachUserConfirm{}, 0, nil)
	u.request(&mcspdu.AttachUserRequest{})
	return u
}

// attach adds a user, and waits until it has joined the channels.
func (n *node) attach(channels ...*channel) *user {
	u := n.addUser()
	n.w.await("attach", u.answered)
	for _, c := range channels {
		u.join(c)
	}
	n.w.await("join", u.answered)
	return u
}

func (u *user) answered() bool { return len(u.awaited) == 0 }

func (u *user) active() bool { return u.id != 0 && !u.stopped }

// steady reports whether the top surely still counts u as attached.
func (u *user) steady() bool { return u.active() && u.departedAt == 0 && !u.unsettled }

func (u *user) request(p mcspdu.PDU) {
	if *trace {
		u.w.logf("%v asks %s", u, describeControl(p))
	}
	u.controlCredit++
	hold := credittest.NewHold(func() { u.controlCredit-- })
	u.node.Control(u.link, p, hold)
	hold.Release()
	u.node.alarm.Wake()
}

func (u *user) expect(confirm mcspdu.PDU, about int, request *message) {
	u.awaited = append(u.awaited, awaited{confirm.Name(), about, request})
}

// ask sends a request that the top answers with a confirm.
func (u *user) ask(p, confirm mcspdu.PDU, about int) {
	u.expect(confirm, about, u.recordRequest(p))
	u.request(p)
}

// confirmed takes in a confirm, and returns its request if that was recorded.
func (u *user) confirmed(p mcspdu.PDU, about int) *message {
	i := slices.IndexFunc(u.awaited, func(a awaited) bool { return a.confirm == p.Name() && a.about == about })
	if i < 0 {
		u.w.fail(stray, "%v got %s, which answers no request", u, describeControl(p))
		return nil
	}
	request := u.awaited[i].request
	u.awaited = slices.Delete(u.awaited, i, i+1)
	if request != nil {
		u.observe(request)
	}
	return request
}

// later runs f outside the machine's call, if the user is still active.
func (u *user) later(d time.Duration, f func()) {
	u.w.After(d, func() {
		u.node.gateway().whenRunning(func() {
			if u.active() {
				f()
			}
		})
	})
}

func (u *user) detach() {
	p := &mcspdu.DetachUserRequest{Reason: mcspdu.ReasonUserRequested, Users: []mcspdu.UserID{u.id}}
	u.announce(p, subject{topic: detachTopic, user: u.id})
	u.depart()
	u.stop()
	u.request(p)
}

func (u *user) depart() {
	if u.departedAt == 0 {
		u.departedAt = u.w.stamp()
	}
}

// stop ends all that the user does of its own accord.
func (u *user) stop() {
	u.stopped = true
	clear(u.drafts[:])
	for _, m := range u.memberships {
		u.endMembership(m.id)
	}
}

// removed takes in the end of the attachment, which must have a reason.
func (u *user) removed(why mcspdu.Reason) {
	if u.departedAt == 0 && !u.unsettled {
		u.w.fail(disconnected, "%v was detached: %v", u, why)
		u.cutOff = true
	}
	u.depart()
	u.stop()
}

// settle asks the top something, to learn that a merge has not purged the user.
func (u *user) settle() {
	if u.unsettled {
		u.later(0, func() {
			u.ask(&mcspdu.TokenTestRequest{Initiator: u.id, Token: 1}, &mcspdu.TokenTestConfirm{}, 1)
		})
	}
}

func (u *user) tested(request *message) {
	mergedSince := func(c *connection) bool { return !c.boundAt.before(request.sentAt) }
	if u.unsettled && !slices.ContainsFunc(u.node.wayUp(), mergedSince) {
		u.unsettled = false
		u.settledAt = u.w.stamp()
		u.checkGrabber()
	}
}

// pause stops taking input for a while. What comes meanwhile keeps its credit.
func (u *user) pause(d time.Duration) {
	if u.paused {
		return
	}
	u.w.logf("%v pauses for %v", u, d)
	u.paused = true
	u.w.After(d, u.resume)
}

func (u *user) resume() {
	u.paused = false
	for _, h := range u.held {
		h.Release()
	}
	u.held = nil
	u.node.alarm.Wake()
}

func (u *user) SendData(r *domain.Run) {
	if u.paused {
		u.held = append(u.held, r.Hold.Retain())
	}
	for i := range r.PDUs {
		u.receive(&r.PDUs[i])
	}
}

func (u *user) SendControl(pdu mcspdu.PDU) {
	if *trace {
		u.w.logf("%v is told %s", u, describeControl(pdu))
	}
	if u.paused {
		u.held = append(u.held, u.node.controlHold.Retain())
	}
	switch p := pdu.(type) {
	case *mcspdu.AttachUserConfirm:
		u.attached(p)
	case *mcspdu.DetachUserIndication:
		u.detached(p)
	case *mcspdu.TokenTestConfirm:
		u.tested(u.confirmed(p, int(p.Token)))
	default:
		u.channelNews(pdu)
		u.tokenNews(pdu)
	}
}

func (u *user) attached(p *mcspdu.AttachUserConfirm) {
	u.confirmed(p, 0)
	if p.Result != mcspdu.ResultSuccessful {
		u.depart()
		u.stop()
		return
	}
	u.id = p.Initiator
	u.attachedAt = u.w.stamp()
	u.attachTime = u.w.elapsed()
	u.own = &channel{id: mcspdu.ChannelID(u.id), owner: u}
	u.settle()
	u.later(0, func() {
		for _, c := range u.wanted {
			u.join(c)
		}
	})
}

func (u *user) detached(p *mcspdu.DetachUserIndication) {
	for _, id := range p.Users {
		u.toldGone[id] = append(u.toldGone[id], u.w.stamp())
		u.checkReallyGone(id)
		if p.Reason == mcspdu.ReasonUserRequested {
			if request := u.indicated(p, subject{topic: detachTopic, user: id}); request != nil {
				u.sawDetach[request.sender] = true
			}
		}
		if id == u.id {
			u.removed(p.Reason)
		}
	}
}

func (u *user) Close(cause error) {
	u.w.logf("%v is closed: %v", u, cause)
	u.removed(mcspdu.ReasonDomainDisconnected)
	u.resume()
}
