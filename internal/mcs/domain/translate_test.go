package domain

import (
	"reflect"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

var small = Config{Target: parameters{MaxMCSPDUSize: 1056}, Minimum: parameters{ProtocolVersion: 1}}

func extensions(size int) mcspdu.Extensions {
	return mcspdu.Extensions{
		NonStandard: []mcspdu.NonStandardParameter{{Key: mcspdu.Key{H221: "test"}, Data: make([]byte, size)}},
		Additions:   [][]byte{nil, {1, 2, 3}},
	}
}

func extensionsOf(p mcspdu.PDU) mcspdu.Extensions {
	if d, ok := p.(*mcspdu.Data); ok {
		if d.Extra == nil {
			return mcspdu.Extensions{}
		}
		return d.Extra.Extensions
	}
	return reflect.ValueOf(p).Elem().FieldByName("Extensions").Interface().(mcspdu.Extensions)
}

func TestExtensionsAreRelayed(t *testing.T) {
	ext := extensions(3)
	extended := func(d *mcspdu.Data) mcspdu.PDU {
		d.Extra = &mcspdu.DataExtra{Extensions: ext}
		return d
	}
	for _, v := range []mcspdu.Version{2, 3} {
		n := &network{t: t}
		top, middle := n.add("T", Config{}), n.add("M", Config{})
		must(t, n.connect(middle, top, false))
		sender, receiver := below(t, middle.Machine, 3, nil), below(t, middle.Machine, v, nil)
		say := func(p *peer, pdu mcspdu.PDU) {
			n.run()
			receiver.got = nil
			p.say(pdu)
			n.run()
		}
		const s, r, c = 1001, 1002, 1003
		say(sender, &mcspdu.AttachUserRequest{})
		say(receiver, &mcspdu.AttachUserRequest{})
		say(sender, &mcspdu.ChannelConveneRequest{Initiator: s})
		say(sender, &mcspdu.TokenGrabRequest{Initiator: s, Token: 1})
		say(receiver, &mcspdu.ChannelJoinRequest{Initiator: r, Channel: 7})
		admit := mcspdu.ChannelAdmitRequest{Initiator: s, Channel: c, Users: []userID{r}, Extensions: ext}
		for _, p := range (pdus{
			extended(data(s, 7, "x")), extended(uniform(data(s, 7, "x"))),
			&admit, (*mcspdu.ChannelExpelRequest)(&admit), &admit,
			&mcspdu.ChannelDisbandRequest{Initiator: s, Channel: c, Extensions: ext},
			&mcspdu.TokenGiveRequest{Initiator: s, Token: 1, Recipient: r, Extensions: ext},
			&mcspdu.TokenPleaseRequest{Initiator: s, Token: 1, Extensions: ext},
			&mcspdu.DetachUserRequest{Users: []userID{s}, Extensions: ext},
		}) {
			say(sender, p)
			want := map[mcspdu.Version]mcspdu.Extensions{3: ext}[v]
			if got := extensionsOf(one[mcspdu.PDU](receiver)); !reflect.DeepEqual(got, want) {
				t.Errorf("%s reached version %d with %+v", p.Name(), v, got)
			}
		}
		say(sender, &mcspdu.NonStandard{Data: ext.NonStandard[0]})
		receiver.want()
		if sender.closed {
			t.Error("a non-standard PDU ended its link")
		}
	}
}

func TestExtensionsGiveWayToTheSizeLimit(t *testing.T) {
	m := machine(small)
	up := above(t, m, 3, nil)
	down := below(t, m, 3, nil)
	down.grant(up, 1001)
	down.say(&mcspdu.TokenGrabRequest{Initiator: 1001, Token: 1, Extensions: extensions(1056)})
	up.want("tokenGrabRequest initiator=1001 token=1")
	down.say(&mcspdu.MergeChannelsRequest{Merge: []mcspdu.ChannelAttributes{{Channel: 7, Extensions: extensions(1056)}}})
	up.want("mergeChannelsRequest merge=[static channel=7]")
}

// ids joins up one list of all the PDUs of a type that have come.
func ids[P mcspdu.PDU, T any](p *peer, list func(P) []T) (out []T) {
	for _, pdu := range take[P](p) {
		out = append(out, list(pdu)...)
	}
	return out
}

func wantIDs[T comparable](t *testing.T, what string, got, want []T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %d ids, want %d", what, len(got), len(want))
	}
}

// TestLongListsAreSplit relies on the peers' own check of each PDU's size.
func TestLongListsAreSplit(t *testing.T) {
	for v := mcspdu.Version1; v <= mcspdu.Version3; v++ {
		m := machine(small)
		down := below(t, m, v, nil)
		up := above(t, m, v, nil)
		users := idsFrom(2000, 900)
		channels := []channelID{}
		tokens := []tokenID{}
		for i, id := range users {
			channels, tokens = append(channels, channelID(1+i)), append(tokens, tokenID(id))
			down.grant(up, id, channels[i])
		}
		up.say(&mcspdu.ChannelConveneConfirm{Initiator: 2000, Channel: 5000})
		list := mcspdu.ChannelAdmitRequest{Initiator: 2000, Channel: 5000, Users: users}

		down.say(&list)
		wantIDs(t, "admit request", ids(up, func(p *mcspdu.ChannelAdmitRequest) []userID { return p.Users }), users)
		up.say((*mcspdu.ChannelAdmitIndication)(&list))
		wantIDs(t, "admit indication", ids(down, func(p *mcspdu.ChannelAdmitIndication) []userID { return p.Users }), users)
		down.say((*mcspdu.ChannelExpelRequest)(&list))
		wantIDs(t, "expel request", ids(up, func(p *mcspdu.ChannelExpelRequest) []userID { return p.Users }), users)
		up.say(&mcspdu.ChannelExpelIndication{Channel: 5000, Users: users})
		wantIDs(t, "expel indication", ids(down, func(p *mcspdu.ChannelExpelIndication) []userID { return p.Users }), users)
		down.say(&mcspdu.ChannelLeaveRequest{Channels: channels})
		wantIDs(t, "leave", ids(up, func(p *mcspdu.ChannelLeaveRequest) []channelID { return p.Channels }), channels)
		up.say(&mcspdu.PurgeTokensIndication{Purge: tokens})
		wantIDs(t, "token purge", ids(down, func(p *mcspdu.PurgeTokensIndication) []tokenID { return p.Purge }), tokens)
		up.say(&mcspdu.PurgeChannelsIndication{DetachUsers: idsFrom(9000, 900), Purge: channels})
		wantIDs(t, "channel purge", ids(down, func(p *mcspdu.PurgeChannelsIndication) []channelID { return p.Purge }), channels)
		down.say(&mcspdu.DetachUserRequest{Users: users})
		wantIDs(t, "detach request", ids(up, func(p *mcspdu.DetachUserRequest) []userID { return p.Users }), users)
		up.say(&mcspdu.DetachUserIndication{Users: users})
		wantIDs(t, "detach indication", ids(down, func(p *mcspdu.DetachUserIndication) []userID { return p.Users }), users)
	}
}

// relayed is a provider between a version 1 superior and a version 2 subordinate
// that has merged 500 users. Their list fits one PDU only below.
func relayed(t *testing.T) (up, down *peer, users []userID) {
	m := machine(small)
	up = above(t, m, 1, nil)
	down = below(t, m, 2, nil)
	users = idsFrom(40000, 500)
	for chunk := range slices.Chunk(users, 250) {
		request := &mcspdu.MergeChannelsRequest{}
		for _, id := range chunk {
			request.Merge = append(request.Merge, mcspdu.ChannelAttributes{Kind: mcspdu.ChannelUserID, Channel: channelID(id)})
		}
		down.say(request)
		for _, part := range take[*mcspdu.MergeChannelsRequest](up) {
			up.say((*mcspdu.MergeChannelsConfirm)(part))
		}
		if got := one[*mcspdu.MergeChannelsConfirm](down); len(got.Merge) != len(chunk) {
			t.Fatalf("%d of %d users were confirmed", len(got.Merge), len(chunk))
		}
	}
	return up, down, users
}

func TestASplitMergeRequestGetsOneConfirm(t *testing.T) {
	for _, refuseFirst := range []bool{false, true} {
		up, down, users := relayed(t)
		down.say(&mcspdu.MergeTokensRequest{Merge: []mcspdu.TokenAttributes{{Kind: mcspdu.TokenInhibited, Token: 1, Inhibitors: users}}})
		for i, part := range take[*mcspdu.MergeTokensRequest](up) {
			if i == 0 && refuseFirst {
				part = &mcspdu.MergeTokensRequest{Purge: []tokenID{1}}
			}
			up.say((*mcspdu.MergeTokensConfirm)(part))
		}
		if refuseFirst {
			down.want("mergeTokensConfirm purge=[1]")
		} else {
			wantIDs(t, "inhibitors", one[*mcspdu.MergeTokensConfirm](down).Merge[0].Inhibitors, users)
		}

		down.say(&mcspdu.MergeChannelsRequest{Merge: []mcspdu.ChannelAttributes{{Kind: mcspdu.ChannelPrivate, Channel: 2000, Manager: users[0], Admitted: users}}})
		for i, part := range take[*mcspdu.MergeChannelsRequest](up) {
			if i == 0 && refuseFirst {
				part = &mcspdu.MergeChannelsRequest{Purge: []channelID{2000}}
			}
			up.say((*mcspdu.MergeChannelsConfirm)(part))
		}
		if refuseFirst {
			down.want("mergeChannelsConfirm purge=[2000]")
			up.want("channelDisbandRequest initiator=40000 channel=2000")
		} else {
			wantIDs(t, "admitted", one[*mcspdu.MergeChannelsConfirm](down).Merge[0].Admitted, users)
		}
	}
}

func TestAMergeWaitsBeforeTheRestOfALongList(t *testing.T) {
	for _, accept := range []bool{true, false} {
		m := machine(small)
		down := below(t, m, 2, nil)
		users := idsFrom(1001, 600)
		for range users {
			down.say(&mcspdu.TokenInhibitRequest{Initiator: down.user(), Token: 1})
		}
		down.say(&mcspdu.ChannelConveneRequest{Initiator: 1001}, &mcspdu.ChannelAdmitRequest{Initiator: 1001, Channel: 1601, Users: users})
		up := above(t, m, 1, nil)
		for _, p := range take[*mcspdu.MergeChannelsRequest](up) {
			up.say((*mcspdu.MergeChannelsConfirm)(p))
		}
		var inhibitors, admitted []userID
		for parts := []*mcspdu.MergeTokensRequest{one[*mcspdu.MergeTokensRequest](up)}; len(parts) > 0; {
			inhibitors = append(inhibitors, parts[0].Merge[0].Inhibitors...)
			up.say((*mcspdu.MergeTokensConfirm)(parts[0]))
			parts = parts[1:]
			if len(inhibitors) < len(users) {
				parts = append(parts, take[*mcspdu.MergeTokensRequest](up)...)
			}
		}
		wantIDs(t, "inhibitors", inhibitors, users)

		first := one[*mcspdu.MergeChannelsRequest](up)
		if accept {
			up.say((*mcspdu.MergeChannelsConfirm)(first))
			admitted = first.Merge[0].Admitted
			for _, p := range take[*mcspdu.MergeChannelsRequest](up) {
				admitted = append(admitted, p.Merge[0].Admitted...)
				up.say((*mcspdu.MergeChannelsConfirm)(p))
			}
			wantIDs(t, "admitted", admitted, users)
		} else {
			up.say(&mcspdu.MergeChannelsConfirm{Purge: []channelID{1601}})
		}
		up.want()
		if m.Merging() {
			t.Error("the merge has not ended")
		}
	}
}

func TestMergeAttributesAreValidated(t *testing.T) {
	m := machine(Config{})
	up := above(t, m, 2, nil)
	down := below(t, m, 2, nil)
	other := below(t, m, 2, nil)
	const ours, theirs = 1001, 1002
	down.grant(up, ours)
	other.grant(up, theirs)
	down.say(&mcspdu.MergeChannelsRequest{Merge: []mcspdu.ChannelAttributes{
		{Kind: mcspdu.ChannelPrivate, Channel: 2001, Manager: ours, Admitted: []userID{ours, theirs}},
		{Kind: mcspdu.ChannelPrivate, Channel: 2002, Manager: theirs, Admitted: []userID{ours}},
	}})
	channels := up.got[0].(*mcspdu.MergeChannelsRequest)
	up.want("mergeChannelsRequest merge=[private channel=2001 manager=1001 admitted=[1001]] purge=[2002]")
	down.say(&mcspdu.MergeTokensRequest{Merge: []mcspdu.TokenAttributes{
		{Kind: mcspdu.TokenGiving, Token: 1, Grabber: ours, Recipient: theirs},
		{Kind: mcspdu.TokenGiving, Token: 2, Grabber: theirs, Recipient: ours},
		{Kind: mcspdu.TokenInhibited, Token: 3, Inhibitors: []userID{theirs}},
		{Kind: mcspdu.TokenGrabbed, Token: 4, Grabber: theirs},
	}})
	tokens := up.got[0].(*mcspdu.MergeTokensRequest)
	up.want("mergeTokensRequest merge=[ungivable token=1 grabber=1001, given token=2 recipient=1001, inhibited token=3] purge=[4]")

	// 11.10, 11.13: the user's id passes to another subtree before the confirms.
	up.say(&mcspdu.DetachUserIndication{Users: []userID{ours}})
	other.grant(up, ours)
	down.got = nil
	up.say((*mcspdu.MergeChannelsConfirm)(channels), (*mcspdu.MergeTokensConfirm)(tokens))
	up.want("channelDisbandRequest initiator=1001 channel=2001", "detachUserRequest rn-channel-purged users=[1001]")
	down.want("mergeChannelsConfirm purge=[2002 2001]", "mergeTokensConfirm merge=[inhibited token=3] purge=[4 1 2]")
}

func TestUnknownMergeAttributesAreRelayed(t *testing.T) {
	for _, v := range []mcspdu.Version{2, 3} {
		m := machine(Config{})
		down := below(t, m, 3, nil)
		up := above(t, m, v, nil)
		down.say(&mcspdu.MergeChannelsRequest{Merge: []mcspdu.ChannelAttributes{{Kind: mcspdu.ChannelAssigned + 1, Unknown: []byte{1}}}})
		up.say((*mcspdu.MergeChannelsConfirm)(one[*mcspdu.MergeChannelsRequest](up)))
		channels := len(one[*mcspdu.MergeChannelsConfirm](down).Merge)
		down.say(&mcspdu.MergeTokensRequest{Merge: []mcspdu.TokenAttributes{{Kind: mcspdu.TokenGiven + 1, Unknown: []byte{1}}}})
		up.say((*mcspdu.MergeTokensConfirm)(one[*mcspdu.MergeTokensRequest](up)))
		if tokens, want := len(one[*mcspdu.MergeTokensConfirm](down).Merge), int(v)-2; channels != want || tokens != want {
			t.Errorf("version %d: %d channels and %d tokens came back, want %d", v, channels, tokens, want)
		}
	}
}

func TestUnansweredRequestsAreBounded(t *testing.T) {
	m := machine(Config{MaxPending: 1<<16 + 1}) // so that the bound on all links together comes first
	up := above(t, m, 2, nil)
	down := below(t, m, 2, nil)
	up.link.output = sink{}
	for range 1<<16 + 1 {
		down.say(&mcspdu.AttachUserRequest{})
	}
	down.want("attachUserConfirm rt-too-many-users")
	request := &mcspdu.MergeTokensRequest{}
	for id := range tokenID(4096) {
		request.Purge = append(request.Purge, id+1)
	}
	for range m.cfg.maxMergeWeight()/4096 + 1 {
		down.say(request)
	}
	down.want("disconnectProviderUltimatum rn-provider-initiated")
}

func TestCapabilityValues(t *testing.T) {
	capability := func(id uint16, kind mcspdu.ClassKind, value int) mcspdu.RequestCapability {
		return mcspdu.RequestCapability{ID: capabilityID{Standard: id}, Class: mcspdu.CapabilityClass{Kind: kind, Value: value}, Participation: 1}
	}
	both := func(value int) []mcspdu.RequestCapability {
		return []mcspdu.RequestCapability{capability(1, mcspdu.ClassUnsignedMin, value), capability(2, mcspdu.ClassUnsignedMax, value)}
	}
	m := machine(Config{Capabilities: both(5)})
	a, b := below(t, m, 3, nil), below(t, m, 3, nil)
	want := func(values ...int) {
		t.Helper()
		var got []int
		for _, c := range m.Snapshot().Capabilities {
			got = append(got, c.Class.Value)
		}
		if !slices.Equal(got, values) {
			t.Errorf("the summit has %v, want %v", got, values)
		}
	}
	want()
	a.say(&mcspdu.CapabilitiesNotificationRequest{Add: both(3)})
	want(3, 5)
	a.say(&mcspdu.CapabilitiesNotificationRequest{Add: both(8)})
	want(5, 8)
	b.say(&mcspdu.CapabilitiesNotificationRequest{Add: []mcspdu.RequestCapability{capability(2, mcspdu.ClassUnsignedMin, 99)}})
	want(5, 8) // 13.9.3.4: the class differs
	a.say(&mcspdu.CapabilitiesNotificationRequest{Remove: both(0)[:1]})
	want(8)
	m.Drop(a.link)
	want()
}
