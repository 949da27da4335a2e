package domain

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A client is an attachment that believes only what it has been told.
type client struct {
	w    *world
	name string
	node *node
	link *Link

	id       userID
	leaving  bool // has asked to detach
	gone     bool
	joined   set[channelID]
	left     set[channelID]       // while a merge may be postponing the request
	admitted map[channelID]userID // with the manager
	manages  set[channelID]
	grabs    set[tokenID]
	inhibits set[tokenID]
	offered  set[tokenID]
	accepted set[tokenID] // the last offer of each
	asked    []question
	heard    []*message
}

// A question is a request that is owed a confirm.
type question struct {
	confirm string
	token   tokenID
}

type message struct {
	serial  int
	sender  *client
	header  mcspdu.Data
	manager userID // if the sender took the channel to be private
	epoch   int
}

func (c *client) live() bool { return c.id != 0 && !c.gone }

func (c *client) request(p mcspdu.PDU) {
	c.w.log("%s > %s  %s", c.name, c.node.name, shown{p})
	c.w.feed(c.node, c.link, p)
}

// ask makes a request that must be answered.
func (c *client) ask(p mcspdu.PDU, token tokenID) {
	c.asked = append(c.asked, question{strings.TrimSuffix(p.Name(), "Request") + "Confirm", token})
	c.request(p)
}

func (c *client) answered(p mcspdu.PDU, token tokenID) int {
	i := slices.Index(c.asked, question{p.Name(), token})
	if i < 0 {
		c.w.t.Fatalf("%s got %s, which it did not ask for", c.name, shown{p})
	}
	c.asked = slices.Delete(c.asked, i, i+1)
	return i
}

func (c *client) respond(token tokenID, accept bool) {
	p := &mcspdu.TokenGiveResponse{Result: mcspdu.ResultUserRejected, Recipient: c.id, Token: token}
	delete(c.offered, token)
	if accept {
		p.Result = mcspdu.ResultSuccessful
		c.accepted.add(token)
		c.grabs.add(token)
	}
	c.request(p)
}

func (c *client) send(channel channelID, uniform bool, priority mcspdu.Priority, size int) *message {
	msg := &message{serial: len(c.w.messages), sender: c, manager: c.admitted[channel], epoch: c.w.epoch}
	msg.header = mcspdu.Data{Uniform: uniform, Initiator: c.id, Channel: channel, Priority: priority, Begin: true, End: true}
	c.w.messages = append(c.w.messages, msg)
	d := msg.header
	d.UserData = append(binary.BigEndian.AppendUint32(nil, uint32(msg.serial)), make([]byte, size)...)
	c.request(&d)
	return msg
}

func (c *client) Close(error) { c.gone = true }

func (c *client) SendData(r *Run) {
	for _, d := range r.PDUs {
		if !c.live() || (!c.joined.has(d.Channel) && !c.left.has(d.Channel)) {
			c.w.t.Fatalf("%s got data on channel %d, which it has not joined", c.name, d.Channel)
		}
		if !d.Begin {
			continue
		}
		msg := c.w.messages[binary.BigEndian.Uint32(d.UserData)]
		// Across a merge an id can change its meaning while data is on its way.
		if msg.manager != 0 && msg.epoch == c.w.epoch && c.w.calm && c.admitted[d.Channel] != msg.manager {
			c.w.t.Fatalf("%s got data on private channel %d, to which it is not admitted", c.name, d.Channel)
		}
		c.heard = append(c.heard, msg)
	}
}

func (c *client) SendControl(p mcspdu.PDU) {
	c.w.log("%s > %s  %s", c.node.name, c.name, shown{p})
	switch p := p.(type) {
	case *mcspdu.AttachUserConfirm:
		c.answered(p, 0)
		c.id = p.Initiator
		c.gone = p.Result != mcspdu.ResultSuccessful
	case *mcspdu.DetachUserIndication:
		c.gone = c.gone || slices.Contains(p.Users, c.id)
	case *mcspdu.ChannelJoinConfirm:
		c.answered(p, 0)
		if p.Result == mcspdu.ResultSuccessful {
			c.joined.add(p.Channel)
		}
	case *mcspdu.ChannelConveneConfirm:
		c.answered(p, 0)
		if p.Result == mcspdu.ResultSuccessful {
			c.manages.add(p.Channel)
			c.admitted[p.Channel] = c.id
		}
	case *mcspdu.ChannelAdmitIndication:
		c.wantOnly(p.Users)
		c.admitted[p.Channel] = p.Initiator
	case *mcspdu.ChannelExpelIndication:
		c.wantOnly(p.Users)
		delete(c.admitted, p.Channel)
		delete(c.joined, p.Channel)
	case *mcspdu.ChannelDisbandIndication:
		c.lose(p.Channel)
	case *mcspdu.PurgeChannelsIndication:
		for _, id := range p.Purge {
			c.lose(id)
		}
	case *mcspdu.PurgeTokensIndication:
		c.leaving = true
	case *mcspdu.TokenGiveIndication:
		c.wantOnly([]userID{p.Recipient})
		c.offered.add(p.Token)
		delete(c.accepted, p.Token)
	case *mcspdu.TokenGrabConfirm:
		c.learn(p, p.Token, p.Status)
	case *mcspdu.TokenInhibitConfirm:
		c.learn(p, p.Token, p.Status)
	case *mcspdu.TokenGiveConfirm:
		c.learn(p, p.Token, p.Status)
	case *mcspdu.TokenTestConfirm:
		c.learn(p, p.Token, p.Status)
	case *mcspdu.TokenReleaseConfirm:
		c.released(p)
	case *mcspdu.TokenPleaseIndication, *mcspdu.DisconnectProviderUltimatum:
	default:
		c.w.t.Fatalf("%s got %s, which is not for attachments", c.name, shown{p})
	}
}

func (c *client) wantOnly(users []userID) {
	if !slices.Equal(users, []userID{c.id}) {
		c.w.t.Fatalf("%s, user %d, got an indication for %v", c.name, c.id, users)
	}
}

func (c *client) lose(id channelID) {
	delete(c.admitted, id)
	delete(c.manages, id)
	delete(c.joined, id)
}

func (c *client) learn(p mcspdu.PDU, token tokenID, status mcspdu.TokenStatus) (position int) {
	position = c.answered(p, token)
	if status == mcspdu.TokenSelfRecipient || status == mcspdu.TokenSelfGiving {
		return position
	}
	delete(c.grabs, token)
	delete(c.inhibits, token)
	switch status {
	case mcspdu.TokenSelfGrabbed:
		c.grabs.add(token)
	case mcspdu.TokenSelfInhibited:
		c.inhibits.add(token)
	default:
	}
	return position
}

func (c *client) released(p *mcspdu.TokenReleaseConfirm) {
	position := c.learn(p, p.Token, p.Status)
	if p.Result != mcspdu.ResultSuccessful {
		return
	}
	if p.Status == mcspdu.TokenSelfRecipient && !c.accepted.has(p.Token) {
		delete(c.grabs, p.Token)
	}
	// 11.42: a donor who has released the token hears no more of its give.
	if i := slices.Index(c.asked[:position], question{"tokenGiveConfirm", p.Token}); i >= 0 {
		c.asked = slices.Delete(c.asked, i, i+1)
	}
}

// sureOf reports whether the client has every reason to act as the grabber.
func (c *client) sureOf(token tokenID) bool {
	return c.live() && !c.leaving && c.grabs.has(token) &&
		!slices.ContainsFunc(c.asked, func(q question) bool { return q.token == token })
}
