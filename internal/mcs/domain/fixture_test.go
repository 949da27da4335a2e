package domain

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// A peer is the far end of one link, played by the test.
type peer struct {
	t      testing.TB
	m      *Machine
	link   *Link
	got    []mcspdu.PDU // as decoded from the link's version
	closed bool
	cause  error
}

func machine(cfg Config) *Machine {
	cfg.Rand = rand.New(lowest{})
	return New(cfg)
}

// offer is a Connect-Initial that takes any parameters, in version v.
func offer(v mcspdu.Version) *mcspdu.ConnectInitial {
	_, ci, _ := New(Config{}).Call(true)
	ci.Minimum.ProtocolVersion, ci.Target.ProtocolVersion, ci.Maximum.ProtocolVersion = int(v), int(v), int(v)
	return ci
}

// below connects a subordinate, in an island unless in is nil.
func below(t testing.TB, m *Machine, v mcspdu.Version, in Island) *peer {
	t.Helper()
	l, _, err := m.Answer(offer(v))
	must(t, err)
	p := &peer{t: t, m: m, link: l}
	must(t, m.Bind(l, p, in))
	return p
}

// above connects the superior, in an island unless in is nil.
func above(t testing.TB, m *Machine, v mcspdu.Version, in Island) *peer {
	t.Helper()
	l, ci, err := m.Call(true)
	must(t, err)
	ci.Target.ProtocolVersion = int(v)
	must(t, m.Settle(l, ci.Target))
	p := &peer{t: t, m: m, link: l}
	must(t, m.Bind(l, p, in))
	return p
}

func (p *peer) receive(octets []byte) {
	if limit := p.m.Parameters().MaxMCSPDUSize; len(octets) > limit {
		p.t.Errorf("a PDU of %d octets exceeds %d", len(octets), limit)
	}
	pdu, err := mcspdu.Decode(p.link.Version(), octets)
	must(p.t, err)
	p.got = append(p.got, pdu)
}

func (p *peer) SendControl(pdu mcspdu.PDU) {
	octets, err := mcspdu.Append(nil, p.link.Version(), pdu)
	must(p.t, err)
	p.receive(octets)
}

func (p *peer) SendData(r *Run) {
	for octets := range x224.TSDUs(r.Framed(p.link.Version()).Retain().Bytes) {
		p.receive(octets)
	}
}

func (p *peer) Close(cause error) {
	p.closed = true
	p.cause = cause
}

func (p *peer) say(pdus ...mcspdu.PDU) {
	for _, pdu := range pdus {
		p.m.Control(p.link, pdu, nil)
	}
}

// take returns the PDUs of one type that have come, and forgets all.
func take[P mcspdu.PDU](p *peer) (out []P) {
	for _, pdu := range p.got {
		if pdu, ok := pdu.(P); ok {
			out = append(out, pdu)
		}
	}
	p.got = nil
	return out
}

// one is take for a type of which exactly one must have come.
func one[P mcspdu.PDU](p *peer) P {
	p.t.Helper()
	got := take[P](p)
	if len(got) != 1 {
		p.t.Fatalf("got %d of %T, want 1", len(got), got)
	}
	return got[0]
}

// want checks all that has come since the last look.
func (p *peer) want(lines ...string) {
	p.t.Helper()
	var got []string
	for _, pdu := range p.got {
		got = append(got, shown{pdu}.String())
	}
	p.got = nil
	if !slices.Equal(got, lines) {
		p.t.Errorf("got  %q\nwant %q", got, lines)
	}
}

// user attaches a user to a top provider, and joins it to channels.
func (p *peer) user(channels ...channelID) userID {
	p.t.Helper()
	p.say(&mcspdu.AttachUserRequest{})
	id := one[*mcspdu.AttachUserConfirm](p).Initiator
	for _, c := range channels {
		p.say(&mcspdu.ChannelJoinRequest{Initiator: id, Channel: c})
	}
	p.got = nil
	return id
}

// grant is user for a provider with the superior up.
func (p *peer) grant(up *peer, id userID, channels ...channelID) {
	p.say(&mcspdu.AttachUserRequest{})
	up.say(&mcspdu.AttachUserConfirm{Initiator: id})
	for _, c := range channels {
		up.got = nil
		p.say(&mcspdu.ChannelJoinRequest{Initiator: id, Channel: c})
		if len(up.got) > 0 {
			up.say(&mcspdu.ChannelJoinConfirm{Initiator: id, Requested: c, Channel: c})
		}
	}
	p.got, up.got = nil, nil
}

func data(from userID, channel channelID, text string) *mcspdu.Data {
	return &mcspdu.Data{Initiator: from, Channel: channel, Begin: true, End: true, UserData: []byte(text)}
}

func uniform(d *mcspdu.Data) *mcspdu.Data {
	d.Uniform = true
	return d
}

func indication(d *mcspdu.Data) *mcspdu.Data {
	d.Indication = true
	return d
}

func idsFrom(first userID, n int) (ids []userID) {
	for i := range n {
		ids = append(ids, first+userID(i))
	}
	return ids
}
