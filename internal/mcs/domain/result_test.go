package domain

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/credit/credittest"
)

type pdus = []mcspdu.PDU

// TestResults asks a top provider where user 1001 manages channel 1003 and grabs
// token 1, and 1002 inhibits token 2. The last request's answer is checked.
func TestResults(t *testing.T) {
	attach := &mcspdu.AttachUserRequest{}
	convene := &mcspdu.ChannelConveneRequest{Initiator: 1001}
	join := func(c channelID) mcspdu.PDU { return &mcspdu.ChannelJoinRequest{Initiator: 1002, Channel: c} }
	give := &mcspdu.TokenGiveRequest{Initiator: 1001, Token: 1, Recipient: 1002}
	test := func(u userID, id tokenID) mcspdu.PDU { return &mcspdu.TokenTestRequest{Initiator: u, Token: id} }
	for _, c := range []struct {
		requests pdus
		want     string
	}{
		{pdus{attach}, "attachUserConfirm rt-successful initiator=1004"},
		{pdus{attach, attach}, "attachUserConfirm rt-too-many-users"},
		{pdus{join(1), join(2), attach}, "attachUserConfirm rt-too-many-channels"},
		{pdus{join(0)}, "channelJoinConfirm rt-successful initiator=1002 channel=1004"},
		{pdus{join(1001)}, "channelJoinConfirm rt-other-user-id initiator=1002 requested=1001"},
		{pdus{join(1003)}, "channelJoinConfirm rt-not-admitted initiator=1002 requested=1003"},
		{pdus{join(5000)}, "channelJoinConfirm rt-no-such-channel initiator=1002 requested=5000"},
		{pdus{join(1), join(2), join(3)}, "channelJoinConfirm rt-too-many-channels initiator=1002 requested=3"},
		{pdus{join(1), join(2), join(0)}, "channelJoinConfirm rt-too-many-channels initiator=1002"},
		{pdus{convene, convene, convene}, "channelConveneConfirm rt-too-many-channels initiator=1001"},
		{pdus{&mcspdu.TokenGrabRequest{Initiator: 1001, Token: 1}}, "tokenGrabConfirm rt-token-not-available initiator=1001 token=1 selfGrabbed"},
		{pdus{&mcspdu.TokenGrabRequest{Initiator: 1001, Token: 2}}, "tokenGrabConfirm rt-token-not-available initiator=1001 token=2 otherInhibited"},
		{pdus{&mcspdu.TokenGrabRequest{Initiator: 1001, Token: 3}}, "tokenGrabConfirm rt-too-many-tokens initiator=1001 token=3 notInUse"},
		{pdus{&mcspdu.TokenInhibitRequest{Initiator: 1002, Token: 1}}, "tokenInhibitConfirm rt-token-not-available initiator=1002 token=1 otherGrabbed"},
		{pdus{&mcspdu.TokenInhibitRequest{Initiator: 1002, Token: 3}}, "tokenInhibitConfirm rt-too-many-tokens initiator=1002 token=3 notInUse"},
		{pdus{give, &mcspdu.TokenInhibitRequest{Initiator: 1001, Token: 1}}, "tokenInhibitConfirm rt-token-not-available initiator=1001 token=1 selfGiving"},
		{pdus{&mcspdu.TokenReleaseRequest{Initiator: 1002, Token: 1}}, "tokenReleaseConfirm rt-token-not-possessed initiator=1002 token=1 otherGrabbed"},
		{pdus{&mcspdu.TokenGiveRequest{Initiator: 1002, Token: 2, Recipient: 1001}}, "tokenGiveConfirm rt-token-not-possessed initiator=1002 token=2 selfInhibited"},
		{pdus{&mcspdu.TokenGiveRequest{Initiator: 1001, Token: 1, Recipient: 1003}}, "tokenGiveConfirm rt-no-such-user initiator=1001 token=1 selfGrabbed"},
		{pdus{give, give}, "tokenGiveConfirm rt-token-not-possessed initiator=1001 token=1 selfGiving"},
		{pdus{give, test(1002, 1)}, "tokenTestConfirm initiator=1002 token=1 selfRecipient"},
		{pdus{attach, give, test(1004, 1)}, "tokenTestConfirm initiator=1004 token=1 otherGiving"},
		{pdus{&mcspdu.TokenGiveRequest{Initiator: 1001, Token: 1, Recipient: 1001}, test(1001, 1)}, "tokenTestConfirm initiator=1001 token=1 selfRecipient"},
		{pdus{test(1001, 9)}, "tokenTestConfirm initiator=1001 token=9 notInUse"},
	} {
		p := below(t, machine(Config{Target: parameters{MaxUserIDs: 3, MaxChannelIDs: 5, MaxTokenIDs: 2}}), 2, nil)
		p.say(attach, attach, convene, &mcspdu.TokenGrabRequest{Initiator: 1001, Token: 1}, &mcspdu.TokenInhibitRequest{Initiator: 1002, Token: 2})
		last := len(c.requests) - 1
		p.say(c.requests[:last]...)
		p.got = nil
		p.say(c.requests[last])
		p.want(c.want)
	}
}

func TestRequestsOfAnotherLinksUserAreIgnored(t *testing.T) {
	m := machine(Config{})
	up := above(t, m, 2, nil)
	owner := below(t, m, 2, nil)
	other := below(t, m, 2, nil)
	const u, c = 1001, 2000
	owner.grant(up, u)
	up.say(&mcspdu.ChannelConveneConfirm{Initiator: u, Channel: c}, &mcspdu.TokenGiveIndication{Initiator: 3000, Token: 1, Recipient: u})
	token := mcspdu.TokenRequest{Initiator: u, Token: 1}
	users := mcspdu.ChannelAdmitRequest{Initiator: u, Channel: c, Users: []userID{u}}
	for _, p := range (pdus{
		data(u, 7, "x"), uniform(data(u, 7, "x")),
		&mcspdu.ChannelJoinRequest{Initiator: u, Channel: 7}, &mcspdu.ChannelConveneRequest{Initiator: u},
		&mcspdu.ChannelDisbandRequest{Initiator: u, Channel: c}, &users, (*mcspdu.ChannelExpelRequest)(&users),
		(*mcspdu.TokenGrabRequest)(&token), (*mcspdu.TokenInhibitRequest)(&token), (*mcspdu.TokenPleaseRequest)(&token),
		(*mcspdu.TokenReleaseRequest)(&token), (*mcspdu.TokenTestRequest)(&token),
		&mcspdu.TokenGiveRequest{Initiator: u, Token: 1, Recipient: u}, &mcspdu.TokenGiveResponse{Recipient: u, Token: 1},
		&mcspdu.DetachUserRequest{Users: []userID{u}},
	}) {
		other.say(p)
		up.want()
		other.want()
		owner.say(p)
		up.want(shown{p}.String())
	}
	owner.say((*mcspdu.TokenGrabRequest)(&token)) // behind its detach
	up.want()
}

// TestDiagnostics feeds an intermediate provider that has user 1001, joined to
// the assigned channel 2000 and inhibiting token 1.
func TestDiagnostics(t *testing.T) {
	attach := &mcspdu.AttachUserRequest{}
	static := []mcspdu.ChannelAttributes{{Channel: 7}}
	assigned := []mcspdu.ChannelAttributes{{Kind: mcspdu.ChannelAssigned, Channel: 2000}}
	grabbed := []mcspdu.TokenAttributes{{Token: 1, Grabber: 1001}}
	joined := func(c channelID) mcspdu.PDU {
		return &mcspdu.ChannelJoinConfirm{Initiator: 1001, Requested: c, Channel: c}
	}
	for _, c := range []struct {
		want       mcspdu.Diagnostic
		down, then pdus // from below, then from above; the last is at fault
	}{
		{mcspdu.DiagnosticForbiddenPDUUpward, pdus{&mcspdu.PlumbDomainIndication{}}, nil},
		{mcspdu.DiagnosticForbiddenPDUUpward, pdus{&mcspdu.AttachUserConfirm{Initiator: 1002}}, nil},
		{mcspdu.DiagnosticForbiddenPDUUpward, pdus{indication(data(1001, 7, "x"))}, nil},
		{mcspdu.DiagnosticForbiddenPDUDownward, nil, pdus{attach}},
		{mcspdu.DiagnosticForbiddenPDUDownward, nil, pdus{&mcspdu.ErectDomainRequest{}}},
		{mcspdu.DiagnosticForbiddenPDUDownward, nil, pdus{uniform(data(1001, 7, "x"))}},
		{mcspdu.DiagnosticInconsistentMerge, pdus{&mcspdu.MergeChannelsRequest{Merge: static, Purge: []channelID{7}}}, nil},
		{mcspdu.DiagnosticInconsistentMerge, pdus{&mcspdu.MergeTokensRequest{Merge: slices.Repeat(grabbed, 2)}}, nil},
		{mcspdu.DiagnosticInconsistentMerge, pdus{&mcspdu.MergeChannelsRequest{Merge: static}}, pdus{&mcspdu.MergeChannelsConfirm{Merge: assigned}}},
		{mcspdu.DiagnosticInconsistentMerge, pdus{&mcspdu.MergeTokensRequest{Merge: grabbed}}, pdus{&mcspdu.MergeTokensConfirm{}}},
		{mcspdu.DiagnosticUnrequestedConfirm, nil, pdus{&mcspdu.AttachUserConfirm{Initiator: 1002}}},
		{mcspdu.DiagnosticUnrequestedConfirm, nil, pdus{&mcspdu.MergeChannelsConfirm{}}},
		{mcspdu.DiagnosticUnrequestedConfirm, nil, pdus{&mcspdu.MergeTokensConfirm{}}},
		{mcspdu.DiagnosticMisroutedUser, nil, pdus{&mcspdu.TokenTestConfirm{Initiator: 1002, Token: 1}}},
		{mcspdu.DiagnosticMisroutedUser, nil, pdus{&mcspdu.TokenGiveIndication{Initiator: 1001, Token: 2, Recipient: 1002}}},
		{mcspdu.DiagnosticChannelIDConflict, pdus{attach}, pdus{&mcspdu.AttachUserConfirm{Initiator: 2000}}},
		{mcspdu.DiagnosticChannelIDConflict, nil, pdus{&mcspdu.ChannelConveneConfirm{Initiator: 1001, Channel: 2000}}},
		{mcspdu.DiagnosticChannelIDConflict, nil, pdus{&mcspdu.ChannelConveneConfirm{Initiator: 1001}}},
		{mcspdu.DiagnosticChannelIDConflict, nil, pdus{joined(0)}},
		{mcspdu.DiagnosticChannelIDConflict, pdus{attach}, pdus{&mcspdu.AttachUserConfirm{Initiator: 1002}, joined(1002)}},
		{mcspdu.DiagnosticChannelIDConflict, nil, pdus{&mcspdu.ChannelDisbandIndication{Channel: 2000}}},
		{mcspdu.DiagnosticChannelIDConflict, nil, pdus{&mcspdu.ChannelExpelIndication{Channel: 2000}}},
		{mcspdu.DiagnosticChannelIDConflict, nil, pdus{&mcspdu.ChannelAdmitIndication{Initiator: 3000, Channel: 2000, Users: []userID{1001}}}},
		{mcspdu.DiagnosticChannelIDConflict, nil, pdus{&mcspdu.PurgeChannelsIndication{Purge: []channelID{1001}}}},
		{mcspdu.DiagnosticChannelIDConflict, pdus{&mcspdu.MergeChannelsRequest{Merge: assigned}}, pdus{&mcspdu.MergeChannelsConfirm{Merge: assigned}}},
		{mcspdu.DiagnosticTokenIDConflict, pdus{&mcspdu.MergeTokensRequest{Merge: grabbed}}, pdus{&mcspdu.MergeTokensConfirm{Merge: grabbed}}},
		{mcspdu.DiagnosticTokenIDConflict, nil, pdus{&mcspdu.TokenGiveIndication{Initiator: 3000, Token: 1, Recipient: 1001}}},
		{mcspdu.DiagnosticNotUserIDChannel, nil, pdus{&mcspdu.DetachUserIndication{Users: []userID{2000}}}},
		{mcspdu.DiagnosticNotUserIDChannel, nil, pdus{&mcspdu.PurgeChannelsIndication{DetachUsers: []userID{7}}}},
		{mcspdu.DiagnosticNotUserIDChannel, pdus{attach}, pdus{&mcspdu.AttachUserConfirm{}}},
		{mcspdu.DiagnosticTooManyChannels, nil, pdus{joined(1), joined(2), joined(3)}},
		{mcspdu.DiagnosticTooManyUsers, pdus{attach, attach}, pdus{&mcspdu.AttachUserConfirm{Initiator: 1002}, &mcspdu.AttachUserConfirm{Initiator: 1003}}},
		{mcspdu.DiagnosticTooManyTokens, nil, pdus{&mcspdu.TokenGrabConfirm{Initiator: 1001, Token: 2, Status: mcspdu.TokenSelfGrabbed}}},
		{mcspdu.DiagnosticTooManyTokens, nil, pdus{&mcspdu.TokenGiveIndication{Initiator: 3000, Token: 2, Recipient: 1001}}},
	} {
		all := slices.Concat(c.down, c.then)
		faulty := all[len(all)-1]
		t.Run(c.want.String()+"/"+faulty.Name(), func(t *testing.T) {
			m := machine(Config{Target: parameters{MaxUserIDs: 2, MaxChannelIDs: 4, MaxTokenIDs: 1}})
			up := above(t, m, 3, nil)
			down := below(t, m, 2, nil)
			down.grant(up, 1001, 2000)
			up.say(&mcspdu.TokenInhibitConfirm{Initiator: 1001, Token: 1, Status: mcspdu.TokenSelfInhibited})
			down.say(c.down...)
			up.say(c.then...)
			culprit := up
			if c.then == nil {
				culprit = down
				if up.closed {
					t.Error("the fault of a subordinate ended the upward link")
				}
			}
			wantRejected(culprit, faulty, c.want)
		})
	}
}

func wantRejected(p *peer, faulty mcspdu.PDU, d mcspdu.Diagnostic) {
	p.t.Helper()
	octets, _ := mcspdu.Append(nil, p.link.Version(), faulty)
	if got := one[*mcspdu.RejectMCSPDUUltimatum](p); got.Diagnostic != d || !bytes.Equal(got.InitialOctets, octets) {
		p.t.Errorf("got %v with %x, want %v with %x", got.Diagnostic, got.InitialOctets, d, octets)
	}
	var cause *RejectError
	if !errors.As(p.cause, &cause) || cause.Diagnostic != d || cause.ByPeer || !p.link.Ended() {
		p.t.Errorf("the link was closed with %v", p.cause)
	}
}

func TestAConfirmDuringAMergeIsUnrequested(t *testing.T) {
	m := machine(Config{})
	confirm := &mcspdu.ChannelJoinConfirm{Initiator: below(t, m, 2, nil).user(), Requested: 7, Channel: 7}
	up := above(t, m, 2, nil)
	up.say(confirm)
	wantRejected(up, confirm, mcspdu.DiagnosticUnrequestedConfirm)
}

func TestAnAttachmentsBadPDUStaysLocal(t *testing.T) {
	for d, p := range map[mcspdu.Diagnostic]mcspdu.PDU{
		mcspdu.DiagnosticInvalidPEREncoding: &mcspdu.TokenGrabRequest{Initiator: 1001},
		mcspdu.DiagnosticForbiddenPDUUpward: &mcspdu.MergeTokensRequest{},
	} {
		m := machine(Config{})
		up := above(t, m, 2, nil)
		local := &peer{t: t, m: m}
		local.link = m.Attach(local)
		local.grant(up, 1001)
		local.say(&mcspdu.AttachUserRequest{})
		local.want("attachUserConfirm rt-too-many-users")
		local.say(p)
		wantRejected(local, p, d)
		up.want("detachUserRequest rn-provider-initiated users=[1001]")
	}
}

func TestUltimatums(t *testing.T) {
	for want, p := range map[string]mcspdu.PDU{
		"the peer disconnected (rn-user-requested)": &mcspdu.DisconnectProviderUltimatum{Reason: mcspdu.ReasonUserRequested},
		"the peer rejected a PDU (dc-misrouted-user): it began 2e00": &mcspdu.RejectMCSPDUUltimatum{
			Diagnostic: mcspdu.DiagnosticMisroutedUser, InitialOctets: []byte{0x2e, 0},
		},
	} {
		m := machine(Config{})
		down := below(t, m, 2, nil)
		down.user(7)
		down.say(p, &mcspdu.AttachUserRequest{})
		m.Drop(down.link)
		down.want()
		if down.cause == nil || down.cause.Error() != want {
			t.Errorf("got %v, want %s", down.cause, want)
		}
		wantEmpty(t, m)
	}
	for v := mcspdu.Version1; v <= mcspdu.Version3; v++ {
		m := machine(Config{})
		cause := errors.New("bad octets")
		down := below(t, m, v, nil)
		m.Reject(down.link, mcspdu.DiagnosticWrongTransportPriority, make([]byte, 20000), cause)
		if got := one[*mcspdu.RejectMCSPDUUltimatum](down); len(got.InitialOctets) < 16000 || !errors.Is(down.cause, cause) {
			t.Errorf("version %d returned %d octets, and closed with %v", v, len(got.InitialOctets), down.cause)
		}
	}
}

func TestLosingTheUpwardLinkDuringAMerge(t *testing.T) {
	m := machine(Config{})
	down := below(t, m, 2, nil)
	id := down.user(7)
	inSetUp, _, _ := m.Answer(offer(2))
	up := above(t, m, 2, nil)
	freed := false
	hold := credittest.NewHold(func() { freed = true })
	m.Control(down.link, data(id, 7, "held"), hold)
	hold.Release()
	if freed {
		t.Error("postponed input is not charged to its link")
	}
	m.Drop(up.link)
	if !freed || !down.closed || up.closed || !errors.Is(m.Bind(inSetUp, down, nil), ErrEnded) {
		t.Errorf("freed %t, closed below %t, closed above %t", freed, down.closed, up.closed)
	}
	wantEmpty(t, m)
}

func TestIDsRotateWithinTheirRange(t *testing.T) {
	var starts set[userID]
	for seed := range uint64(8) {
		p := below(t, New(Config{FirstID: 5000, LastID: 5009, Rand: rand.New(rand.NewPCG(seed, 0))}), 2, nil)
		first := p.user()
		starts.add(first)
		for i := range userID(9) {
			id := p.user()
			if want := 5000 + (first-5000+i+1)%10; id != want {
				t.Fatalf("got id %d, want %d", id, want)
			}
			p.say(&mcspdu.DetachUserRequest{Users: []userID{id}})
		}
		for range 9 {
			if p.user() == 0 {
				t.Fatal("a free id was not found")
			}
		}
		p.say(&mcspdu.AttachUserRequest{})
		p.want("attachUserConfirm rt-too-many-users")
	}
	if len(starts) < 2 {
		t.Error("the first id is not random")
	}
}

func TestAFreedIDRests(t *testing.T) {
	p := below(t, machine(Config{}), 2, nil)
	p.say(&mcspdu.MergeChannelsRequest{Merge: []mcspdu.ChannelAttributes{{Kind: mcspdu.ChannelUserID, Channel: 1001}}})
	p.say(&mcspdu.DetachUserRequest{Users: []userID{1001}})
	if id := p.user(); id != 1002 {
		t.Errorf("got id %d, want 1002", id)
	}
}
