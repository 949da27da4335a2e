package domain

import (
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// Control takes one domain PDU from a link. Input on a link that is not bound is
// ignored. If it postpones the PDU, the machine retains hold meanwhile.
func (m *Machine) Control(from *Link, p mcspdu.PDU, hold *credit.Hold) {
	if from.state != bound {
		return
	}
	m.stirred = true
	switch p := p.(type) {
	case *mcspdu.Data:
		m.Data(from, []mcspdu.Data{*p}, hold)
	case *mcspdu.DisconnectProviderUltimatum:
		if peer, _ := m.partners.roster.Member(from.peer); peer.Address != "" && p.Reason == mcspdu.ReasonProviderInitiated {
			m.partners.repair.givenUp = true
		}
		m.ultimatumReceived(from, &DisconnectError{Reason: p.Reason, ByPeer: true})
	case *mcspdu.RejectMCSPDUUltimatum:
		m.ultimatumReceived(from, &RejectError{Diagnostic: p.Diagnostic, ByPeer: true, Detail: describeOctets(p.InitialOctets)})
	case *mcspdu.NonStandard:
		m.takePiece(from, p, hold)
	case *mcspdu.ErectDomainRequest, *mcspdu.CapabilitiesNotificationRequest:
		// These name no ids, so they need not wait for a merge.
		m.dispatch(from, p)
	default:
		switch {
		case from.upward && m.awaitsEntry(from, p):
		case !from.upward && from.role == rejoining: // Its first partner will send it again.
		default:
			m.take(input{from: from, control: p, hold: hold})
		}
	}
	m.settle()
}

func (m *Machine) dispatch(from *Link, p mcspdu.PDU) {
	from.events.control++
	from.heard = true
	m.witness(from)
	var err *RejectError
	switch {
	case from.upward:
		err = m.fromAbove(p)
	case from.attachment:
		err = m.fromAttachment(from, p)
	default:
		err = m.fromConnection(from, p)
	}
	if err != nil {
		m.reject(from, p, err)
	}
	m.commit()
}

// fromConnection handles a PDU from a lower provider, under the name that a partner may have given it.
func (m *Machine) fromConnection(from *Link, p mcspdu.PDU) *RejectError {
	partners := &m.partners
	partners.relayed = from.request
	partners.observe(from.request.At)
	if m.keepsJournal() {
		partners.entry.Request = from.request
	}
	from.request = partner.Request{}
	err := m.fromBelow(from, p)
	if void := partners.relayed; void.Origin != 0 && !m.keepsJournal() {
		m.passProposal(&partner.Entry{Request: partner.Request{Origin: void.Origin, At: void.At}}) // Its origin waits for an entry.
	}
	partners.relayed = partner.Request{}
	return err
}

// fromAttachment makes the checks that decoding makes for a connection, so that
// a bad id ends the attachment that sent it, and not the upward link.
func (m *Machine) fromAttachment(from *Link, p mcspdu.PDU) *RejectError {
	if _, err := m.encodedLen(mcspdu.Version3, p); err != nil {
		return fault(mcspdu.DiagnosticInvalidPEREncoding, "cannot be encoded: %v", err)
	}
	switch p.(type) {
	case *mcspdu.MergeChannelsRequest, *mcspdu.MergeTokensRequest:
		return fault(mcspdu.DiagnosticForbiddenPDUUpward, "came from an attachment")
	}
	return m.fromBelow(from, p)
}

// fromBelow handles the requests and the response of Table 10-1.
func (m *Machine) fromBelow(from *Link, p mcspdu.PDU) *RejectError {
	// 11.21: a request may race with its initiator's purge, so this is no fault.
	if id, ok := requester(p); ok && !m.mayRequest(from, id) {
		return nil
	}
	return m.handleRequest(from, p)
}

func (m *Machine) handleRequest(from *Link, p mcspdu.PDU) *RejectError {
	switch p := p.(type) {
	case *mcspdu.ErectDomainRequest:
		m.erectDomainRequest(from, p)
	case *mcspdu.CapabilitiesNotificationRequest:
		m.capabilitiesRequest(from, p)
	case *mcspdu.MergeChannelsRequest:
		return m.mergeChannelsRequest(from, p)
	case *mcspdu.MergeTokensRequest:
		return m.mergeTokensRequest(from, p)
	case *mcspdu.AttachUserRequest:
		m.attachUserRequest(from, p)
	case *mcspdu.DetachUserRequest:
		m.detachUserRequest(from, p)
	case *mcspdu.ChannelJoinRequest:
		m.joinRequest(from, p)
	case *mcspdu.ChannelLeaveRequest:
		m.leaveRequest(from, p)
	case *mcspdu.ChannelConveneRequest:
		m.conveneRequest(p)
	case *mcspdu.ChannelDisbandRequest:
		m.disbandRequest(p)
	case *mcspdu.ChannelAdmitRequest:
		m.admitRequest(p)
	case *mcspdu.ChannelExpelRequest:
		m.expelRequest(p)
	case *mcspdu.TokenGiveResponse:
		m.giveResponse(p)
	case *mcspdu.TokenGrabRequest, *mcspdu.TokenInhibitRequest, *mcspdu.TokenGiveRequest,
		*mcspdu.TokenPleaseRequest, *mcspdu.TokenReleaseRequest, *mcspdu.TokenTestRequest:
		m.tokenRequest(p)
	default:
		return fault(mcspdu.DiagnosticForbiddenPDUUpward, "came from a lower provider")
	}
	return nil
}

// fromAbove handles the indications and confirms of Table 10-1.
func (m *Machine) fromAbove(p mcspdu.PDU) *RejectError {
	if id, ok := addressee(p); ok {
		if m.merge != nil && !duringMerge(p) {
			return fault(mcspdu.DiagnosticUnrequestedConfirm, "came during a merge")
		}
		if m.confirmedUser(id) == nil {
			return fault(mcspdu.DiagnosticMisroutedUser, "is for user %d, who is not in this subtree", id)
		}
	}
	switch p := p.(type) {
	case *mcspdu.PlumbDomainIndication:
		m.plumbDomainIndication(p)
	case *mcspdu.CapabilitiesNotificationIndication:
		m.capabilitiesIndication(p)
	case *mcspdu.MergeChannelsConfirm:
		return m.mergeChannelsConfirm(p)
	case *mcspdu.MergeTokensConfirm:
		return m.mergeTokensConfirm(p)
	case *mcspdu.PurgeChannelsIndication:
		return m.purgeChannelsIndication(p)
	case *mcspdu.PurgeTokensIndication:
		m.purgeTokensIndication(p)
	case *mcspdu.AttachUserConfirm:
		return m.attachUserConfirm(p)
	case *mcspdu.DetachUserIndication:
		return m.detachUserIndication(p)
	case *mcspdu.ChannelJoinConfirm:
		return m.joinConfirm(p)
	case *mcspdu.ChannelConveneConfirm:
		return m.conveneConfirm(p)
	case *mcspdu.ChannelDisbandIndication:
		return m.disbandIndication(p)
	case *mcspdu.ChannelAdmitIndication:
		return m.admitIndication(p)
	case *mcspdu.ChannelExpelIndication:
		return m.expelIndication(p)
	case *mcspdu.TokenGiveIndication:
		return m.giveIndication(p)
	case *mcspdu.TokenPleaseIndication:
		m.pleaseIndication(p)
	case *mcspdu.TokenGrabConfirm:
		return m.tokenConfirm(p, p.Initiator, p.Token, p.Status)
	case *mcspdu.TokenInhibitConfirm:
		return m.tokenConfirm(p, p.Initiator, p.Token, p.Status)
	case *mcspdu.TokenGiveConfirm:
		return m.tokenConfirm(p, p.Initiator, p.Token, p.Status)
	case *mcspdu.TokenTestConfirm:
		return m.tokenConfirm(p, p.Initiator, p.Token, p.Status)
	case *mcspdu.TokenReleaseConfirm:
		return m.releaseConfirm(p)
	default:
		return fault(mcspdu.DiagnosticForbiddenPDUDownward, "came from the higher provider")
	}
	return nil
}

// requester returns the user in whose name p is sent upward.
func requester(p mcspdu.PDU) (userID, bool) {
	switch p := p.(type) {
	case *mcspdu.ChannelJoinRequest:
		return p.Initiator, true
	case *mcspdu.ChannelConveneRequest:
		return p.Initiator, true
	case *mcspdu.ChannelDisbandRequest:
		return p.Initiator, true
	case *mcspdu.ChannelAdmitRequest:
		return p.Initiator, true
	case *mcspdu.ChannelExpelRequest:
		return p.Initiator, true
	case *mcspdu.TokenGrabRequest:
		return p.Initiator, true
	case *mcspdu.TokenInhibitRequest:
		return p.Initiator, true
	case *mcspdu.TokenGiveRequest:
		return p.Initiator, true
	case *mcspdu.TokenGiveResponse:
		return p.Recipient, true
	case *mcspdu.TokenPleaseRequest:
		return p.Initiator, true
	case *mcspdu.TokenReleaseRequest:
		return p.Initiator, true
	case *mcspdu.TokenTestRequest:
		return p.Initiator, true
	}
	return 0, false
}

// addressee returns the one user to whom p is sent downward.
func addressee(p mcspdu.PDU) (userID, bool) {
	switch p := p.(type) {
	case *mcspdu.ChannelJoinConfirm:
		return p.Initiator, true
	case *mcspdu.ChannelConveneConfirm:
		return p.Initiator, true
	case *mcspdu.TokenGrabConfirm:
		return p.Initiator, true
	case *mcspdu.TokenInhibitConfirm:
		return p.Initiator, true
	case *mcspdu.TokenGiveIndication:
		return p.Recipient, true
	case *mcspdu.TokenGiveConfirm:
		return p.Initiator, true
	case *mcspdu.TokenReleaseConfirm:
		return p.Initiator, true
	case *mcspdu.TokenTestConfirm:
		return p.Initiator, true
	}
	return 0, false
}

// duringMerge reports whether p may come for a user while this provider merges. No
// user request has gone up yet, so most confirms may not. A TokenGiveConfirm may: it
// returns a merged token that has become ungivable (Figure 12-2).
func duringMerge(p mcspdu.PDU) bool {
	switch p.(type) {
	case *mcspdu.TokenGiveIndication, *mcspdu.TokenGiveConfirm:
		return true
	}
	return false
}
