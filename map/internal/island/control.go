package island

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/domain"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// SendControl sends an MCS control PDU.
func (l *Link) SendControl(p mcspdu.PDU) {
	is := l.is
	octets, err := mcspdu.Append(nil, is.cfg.Version, p)
	if err != nil {
		if !errors.Is(err, mcspdu.ErrNoEquivalent) {
			is.cfg.Log.Error("cannot encode a PDU", "pdu", p.Name(), "peer", l.cfg.Peer, "error", err)
		}
		return
	}
	is.packAll()
	l.fenceControl(l.prepareFor(p))
	for priority := range is.events {
		is.events[priority]++
	}
	is.packer.Size = is.cfg.Payload
	l.send(controlQueue, is.packer.Control(octets))
	l.controlHolds.add(l.holdFor(p).Retain())
	l.pace.owed(1, len(octets))
}

// holdFor returns the credit that a control PDU keeps until it is acknowledged.
//
// A request that an indication has caused, as a detach causes a leave, gets none. If it did,
// this node would owe an acknowledgement for what the higher one has yet to do. And a
// neighbour without wire.Features.Order, which acknowledges only in order, would have the
// two wait for each other: so the detach that it is sent gets none either.
func (l *Link) holdFor(p mcspdu.PDU) *credit.Hold {
	_, detach := p.(*mcspdu.DetachUserIndication)
	if l.answering && (l == l.is.upward || (detach && !l.ordered)) {
		return nil
	}
	return l.is.cfg.MCS.ControlHold()
}

// prepareFor does what a control PDU calls for before it is sent. It reports whether the
// PDU follows data of every priority.
func (l *Link) prepareFor(pdu mcspdu.PDU) (followsAll bool) {
	is := l.is
	switch p := pdu.(type) {
	case *mcspdu.DisconnectProviderUltimatum, *mcspdu.RejectMCSPDUUltimatum:
		for len(l.outLegList) > 0 {
			l.outLegList[len(l.outLegList)-1].finish()
		}
	case *mcspdu.DetachUserRequest:
		is.retire(p.Users, false)
	case *mcspdu.DetachUserIndication:
		is.retire(p.Users, p.Reason == mcspdu.ReasonChannelPurged || p.Reason == mcspdu.ReasonTokenPurged)
	case *mcspdu.PurgeChannelsIndication:
		is.retire(p.DetachUsers, true)
		l.purgeWaiting(p)
	case *mcspdu.ChannelExpelIndication:
		is.closeChannel(p.Channel)
	case *mcspdu.ChannelDisbandIndication:
		is.closeChannel(p.Channel)
	case *mcspdu.NonStandard:
		follows := partner.FollowsOf(p)
		if follows == partner.FollowsAll {
			is.witnessAll()
		}
		return follows != partner.FollowsNothing
	case *mcspdu.ChannelJoinConfirm:
		// If it overtook the data of an earlier join, a gap would follow that data.
		return l.witnessChannel(p.Requested) || l.legEnded
	}
	return domain.FollowsAllData(pdu)
}

// retire acts on the detach of some users. Their flows end as soon as they are
// acknowledged. Those that MCS no longer takes end at once at the neighbours, which
// could otherwise go on hearing them by multicast.
func (is *Island) retire(users []mcspdu.UserID, purged bool) {
	for _, u := range users {
		for f := range is.bySender.of(u) {
			switch {
			case f.entry != nil:
				f.entry.witness()
				f.entry.detached = true
				f.touch()
			case purged && f.in.link != is.upward:
				f.finishLegs()
			default:
				f.in.prune()
			}
		}
	}
}

// closeChannel acts on an expulsion or a disbanding. It follows all of the channel's data
// so far, whoever has seen that, and all later data follows it.
func (is *Island) closeChannel(c mcspdu.ChannelID) {
	is.expulsions++
	for f := range is.byChannel.of(c) {
		if f.entry != nil {
			f.entry.witness()
		} else {
			f.in.prune()
		}
	}
}

// witnessAll makes what is sent next follow all data so far. The flows of a connection that has
// just ended stop at the neighbours too, which could otherwise go on hearing them by multicast.
func (is *Island) witnessAll() {
	for _, f := range is.flows {
		switch {
		case f.entry != nil:
			f.entry.witness()
		case f.in.link.closed:
			f.finishLegs()
		}
	}
}

// witnessChannel makes what is sent next follow the data that the neighbour is being sent
// on a channel. It reports whether there is any.
func (l *Link) witnessChannel(c mcspdu.ChannelID) (found bool) {
	for f := range l.is.byChannel.of(c) {
		if l.carries(f) {
			found = true
			if f.entry != nil {
				f.entry.witness()
			}
		}
	}
	return found
}

// purgeWaiting discards the neighbour's data that waits for a merge, if the merge has
// purged its channel. The id is about to mean something else.
func (l *Link) purgeWaiting(p *mcspdu.PurgeChannelsIndication) {
	if !l.is.cfg.MCS.Merging() {
		return
	}
	for _, f := range l.is.flows {
		if f.in == nil || f.in.link != l {
			continue
		}
		if c := f.key.Channel; slices.Contains(p.Purge, c) || slices.Contains(p.DetachUsers, mcspdu.UserID(c)) {
			f.in.purgedBefore = f.in.next.Packet
		}
	}
}

// receiveControls takes in a MAPData that has no descriptor.
func (l *Link) receiveControls(now time.Time, frames []mappdu.Frame) error {
	pdus, err := l.assembler.Add(nil, frames)
	for _, octets := range pdus {
		p, err := mcspdu.Decode(l.is.cfg.Version, octets)
		if _, isData := p.(*mcspdu.Data); isData {
			return fmt.Errorf("%s outside any flow", p.Name())
		}
		if err != nil && !errors.Is(err, mcspdu.ErrUnknownPDU) {
			l.Reject(octets, err)
			return nil
		}
		if !l.ordered { // It sends no fence for data that came before on the connection.
			l.sequences.pushBehindAll(mcspdu.PriorityTop)
		}
		l.sequences.contents += len(octets)
		l.sequences.push(mcspdu.PriorityTop, controlStep{p, len(octets)})
		l.sequences.lastControl = l.sequences.of[mcspdu.PriorityTop].end()
		l.takeSteps(now)
	}
	return err
}
