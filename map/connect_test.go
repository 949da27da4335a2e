package mapnet_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// host returns a site for a foreign to meet.
func (b *bench) host() *site { return b.site(mapnet.Config{}) }

func (f *foreign) hears(priority int, want []byte) {
	f.b.Helper()
	if d := await[*mcspdu.Data](f, priority); !bytes.Equal(d.UserData, want) || d.Indication == f.higher {
		f.b.Fatalf("priority %d: got a %s with %.40q, want %.40q", priority, d.Name(), d.UserData, want)
	}
}

// distinct returns the TCs in use, by priority.
func (f *foreign) distinct() []*foreignTC { return slices.Compact(slices.Clone(f.tcs[:])) }

// converse checks both directions at each priority.
func (f *foreign) converse(u *mcs.User) {
	f.b.Helper()
	for p := range 4 {
		f.say(mcspdu.Priority(p), []byte{byte(p)})
		f.b.hears(u, []byte{byte(p)})
		for n := range 20 {
			f.b.ok(u.Send(f.b.ctx, testChannel, numbered(n), mcs.Top+mcs.Priority(p)))
		}
		for n := range 20 {
			f.hears(p, numbered(n))
		}
	}
}

func TestPeerThatKnowsOnlyAnnexA(t *testing.T) {
	for name, connect := range map[string]func(*foreign) *foreign{
		"calls with one TC":         func(f *foreign) *foreign { return f.join(128) },
		"calls with uneven TCs":     func(f *foreign) *foreign { return f.join(500, priorities(3, 15), priorities(1, 2)) },
		"calls, leaving priorities": func(f *foreign) *foreign { return f.join(500, priorities(3, 3)) },
		"is called with one TC":     func(f *foreign) *foreign { return f.admit(128, 1) },
		"is called with four TCs":   func(f *foreign) *foreign { return f.admit(500, 4) },
	} {
		for _, higher := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s/higher=%v", name, higher), func(t *testing.T) {
				b := newBench(t)
				f := connect(b.host().foreign(higher))
				u := f.meet()
				f.converse(u)
				f.packs(u)

				b.ok(u.Send(b.ctx, testChannel, numbered(30), mcs.Low, mcs.Uniform))
				if d := await[*mcspdu.Data](f, 3); !d.Uniform || !bytes.Equal(d.UserData, numbered(30)) {
					t.Errorf("got %s", d.Name())
				}

				closed := later(func() (any, error) { return nil, f.site.provider.Close(b.ctx) })
				await[*mcspdu.DisconnectProviderUltimatum](f, 0)
				for _, tc := range f.distinct() {
					tc.ends(mappdu.ReasonUserInitiated)
				}
				_, err := closed()
				b.ok(err)
			})
		}
	}
}

// packs sends u two flows whose segments are interleaved, and then concatenated PDUs.
func (f *foreign) packs(u *mcs.User) {
	f.b.Helper()
	other := later(func() (any, error) { return nil, u.Join(f.b.ctx, testChannel+1) })
	if f.higher {
		await[*mcspdu.ChannelJoinRequest](f, 0)
		f.control(&mcspdu.ChannelJoinConfirm{Initiator: siteUser, Requested: testChannel + 1, Channel: testChannel + 1})
	}
	must(other())
	t := f.tcs[2]
	one, long := f.plainData(2, testChannel, []byte("begun first, and ended last"))
	two, brief := f.plainData(2, testChannel+1, []byte("ended first"))
	_, third := f.plainData(2, testChannel, []byte("third"))
	_, fourth := f.plainData(2, testChannel, []byte("fourth"))
	t.send(f.frames(one, mappdu.Frame{First: true, UserData: long[:10]}))
	t.send(f.frames(two, mappdu.Frame{First: true, UserData: brief[:10]}))
	t.send(f.frames(one, mappdu.Frame{UserData: long[10:15]}))
	// What means nothing without multicast, or is another's extension, is passed over.
	t.send(&mappdu.SequenceNumber{})
	t.send(&mappdu.NonStandard{Data: mappdu.NonStandardParameter{Key: asn.Key{Object: asn.MustParseOID("2.999")}}})
	t.send(f.frames(two, mappdu.Frame{Last: true, UserData: brief[10:]}))
	t.send(f.frames(one, mappdu.Frame{Last: true, UserData: long[15:]}, whole(third), whole(fourth)))
	for _, want := range []string{"ended first", "begun first, and ended last", "third", "fourth"} {
		f.b.hears(u, []byte(want))
	}
}

func TestCalledPeerWithItsOwnProtocolID(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(true).answer()
	f.offered()
	// Nor need it wait for the end of arbitration with its first domain PDU.
	f.control(&mcspdu.PlumbDomainIndication{HeightLimit: 5})
	f.confirm(f.entry(1000, 1))
	must(f.conn())
	f.converse(f.meet())
}

func TestCallIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		first  mappdu.PDU
		reason mappdu.ReasonKind
	}{
		"old version":     {&mappdu.ConnectRequest{Version: mappdu.VersionNumber{Minor: 9}}, mappdu.ReasonUnspecifiedFailure},
		"unknown MAPSAP":  {&mappdu.ConnectRequest{Version: versionOne, MAPSAP: 5}, mappdu.ReasonInvalidMAPSAP},
		"unknown id":      {&mappdu.ConnectRequest{Version: versionOne, DomainReferenceID: 5}, mappdu.ReasonInvalidDomainReferenceID},
		"some other PDU":  {&mappdu.DisconnectConfirm{}, mappdu.ReasonUnspecifiedFailure},
		"a T.123 calling": {nil, mappdu.ReasonUnspecifiedFailure},
	} {
		t.Run(name, func(t *testing.T) {
			tc := newBench(t).host().foreign(false).dial()
			if c.first == nil {
				tc.sendOctets([]byte{0x7f, 0x65, 0x00})
			} else {
				tc.send(c.first)
			}
			tc.ends(c.reason)
		})
	}
}

func TestCallerReportsARefusal(t *testing.T) {
	for want, answer := range map[string]mappdu.PDU{
		"user rejected":            &mappdu.DisconnectRequest{Reason: mappdu.Reason{Kind: mappdu.ReasonUserRejected}},
		"chose MAP version 1.1":    &mappdu.ConnectConfirm{Version: mappdu.VersionNumber{Major: 1, Minor: 1}},
		"got mapDisconnectConfirm": &mappdu.DisconnectConfirm{},
	} {
		t.Run(want, func(t *testing.T) {
			f := newBench(t).host().foreign(true)
			tc := f.ring()
			tc.send(answer)
			f.b.ok(tc.NetConn().(*net.TCPConn).CloseWrite())
			_, err := f.conn()
			f.b.fails(err, want)
		})
	}
}

func TestBadRangeEndsAllTCs(t *testing.T) {
	for name, ranges := range map[string][2]mappdu.PriorityRange{
		"overlap":        {priorities(2, 3), priorities(1, 2)},
		"gap":            {priorities(3, 3), priorities(1, 1)},
		"priority zero":  {priorities(3, 3), priorities(0, 2)},
		"reversed":       {priorities(3, 3), priorities(2, 1)},
		"past the least": {priorities(3, 3), priorities(4, 9)},
	} {
		t.Run(name, func(t *testing.T) {
			f := newBench(t).host().foreign(false).call()
			f.arbitrate(1000, 3)
			good, bad := f.open(ranges[0]), f.dial()
			bad.send(&mappdu.ConnectRequest{Version: versionOne, DomainReferenceID: foreignReference, Priorities: ranges[1]})
			for _, tc := range []*foreignTC{bad, good, f.tcs[0]} {
				tc.ends(mappdu.ReasonUnspecifiedFailure)
			}
		})
	}
}

func TestAdditionalTCIsTiedToItsCaller(t *testing.T) {
	f := newBench(t).host().foreign(false).call()
	f.arbitrate(1000, 2)
	request := &mappdu.ConnectRequest{Version: versionOne, DomainReferenceID: foreignReference, Priorities: priorities(2, 3)}
	elsewhere := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	stranger := f.wrap(must(elsewhere.Dial("tcp", f.site.addr)), x224.Connect)
	stranger.send(request)
	stranger.ends(mappdu.ReasonInvalidDomainReferenceID)

	// A second caller with the same address and id waits for its turn.
	twin := f.site.foreign(false).call()
	twin.propose(1000, 2)
	f.use(f.open(request.Priorities), request.Priorities)
	expect[*mappdu.ArbitrateProtocolsConfirm](twin.tcs[0])
	twin.open(priorities(1, 3))
	f.converse(f.meet())
}

func TestRefusedAdditionalTCEndsTheCall(t *testing.T) {
	f := newBench(t).host().foreign(true).answer()
	f.offered()
	f.confirm(f.entry(1000, 2))
	tc, _ := f.accept()
	tc.send(&mappdu.DisconnectRequest{Reason: mappdu.Reason{Kind: mappdu.ReasonInvalidDomainReferenceID}})
	f.tcs[0].ends(mappdu.ReasonUnspecifiedFailure)
	_, err := f.conn()
	f.b.fails(err, "no TC for priorities 2 to 3")
	f.b.fails(err, "invalid domain reference id")
}

// fill sends at low priority until u is held back by s's connection, and returns how
// many messages went.
func (s *site) fill(u *mcs.User, message func(n int) []byte) (sent int) {
	for {
		brief, cancel := context.WithTimeout(s.b.ctx, 200*time.Millisecond)
		err := u.Send(brief, testChannel, message(sent), mcs.Low)
		cancel()
		switch {
		case err == nil:
			sent++
		case !errors.Is(err, context.DeadlineExceeded):
			s.b.Fatal(err)
		case s.peers()[0].Queued > 0:
			return sent
		}
	}
}

func TestBlockedPriorityDelaysNoHigherOne(t *testing.T) {
	b := newBench(t)
	f := b.host().foreign(false).join(16384, priorities(3, 3))
	u := f.meet()
	bulk := make([]byte, 8000)
	sent := f.site.fill(u, func(int) []byte { return bulk }) // The foreign does not read that TC.
	for n := range 200 {
		b.ok(u.Send(b.ctx, testChannel, numbered(n), mcs.Medium))
		f.hears(2, numbered(n))
		f.say(mcspdu.PriorityMedium, numbered(n))
		b.hears(u, numbered(n))
	}
	for range sent {
		f.hears(3, bulk)
	}
}

func TestPeerDisconnects(t *testing.T) {
	for want, reason := range map[string]mappdu.ReasonKind{
		"mapDisconnectRequest": mappdu.ReasonUserInitiated,
		"unspecified failure":  mappdu.ReasonUnspecifiedFailure,
	} {
		t.Run(want, func(t *testing.T) {
			f := newBench(t).host().foreign(false).admit(1000, 1)
			u := f.meet()
			f.say(3, []byte("last"))
			f.tcs[0].send(&mappdu.DisconnectRequest{Reason: mappdu.Reason{Kind: reason}, ConfirmRequired: true})
			expect[*mappdu.DisconnectConfirm](f.tcs[0])
			f.tcs[0].closes()
			f.b.hears(u, []byte("last"))
			c := must(f.conn())
			<-c.Done()
			f.b.fails(c.Err(), want)
		})
	}
}

func TestMalformedMAPPDUEndsOnlyItsConnection(t *testing.T) {
	encoded := func(p mappdu.PDU) []byte { return must(mappdu.Append(nil, p)) }
	_, low := (&foreign{user: 2001}).plainData(3, testChannel, []byte("low"))
	lowData := encoded(&mappdu.Data{Descriptor: asn.Some(mappdu.Descriptor{}), Frames: []mappdu.Frame{whole(low)}})
	opening := mappdu.Frame{First: true, UserData: make([]byte, 30000)}
	const invalid, misplaced = mcspdu.DiagnosticInvalidPEREncoding, mcspdu.DiagnosticWrongTransportPriority
	for name, c := range map[string]struct {
		octets []byte
		on     int
		want   mcspdu.Diagnostic
		island bool
	}{
		"truncated data":        {lowData[:len(lowData)-2], 3, invalid, false},
		"truncated arbitration": {encoded(&mappdu.ArbitrateProtocolsRequest{})[:2], 0, invalid, false},
		"truncated group PDU":   {encoded(&mappdu.SequenceNumber{})[:1], 0, invalid, false},
		"no such alternative":   {[]byte{0x7c}, 0, invalid, false},
		"flow with no name":     {encoded(&mappdu.Data{Descriptor: asn.Some(mappdu.Descriptor{}), Frames: []mappdu.Frame{{Last: true, UserData: low}}}), 3, invalid, false},
		"oversized MCSPDU":      {encoded(&mappdu.Data{Frames: []mappdu.Frame{opening}}), 0, invalid, false},
		"bad MCSPDU":            {encoded(&mappdu.Data{Frames: []mappdu.Frame{whole(low[:3])}}), 0, invalid, false},
		"data on the wrong TC":  {lowData, 0, misplaced, false},
		"control on a lower TC": {encoded(&mappdu.Data{Frames: []mappdu.Frame{whole([]byte{0x28})}}), 3, misplaced, false},
		"menu on a lower TC":    {encoded(&mappdu.ArbitrateProtocolsRequest{}), 3, misplaced, false},
		"island: data":          {lowData[:len(lowData)-2], 0, invalid, true},
		"island: arbitration":   {encoded(&mappdu.ArbitrateProtocolsRequest{})[:2], 0, invalid, true},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			limits := mcs.Parameters{Version: 2, MaxPDUSize: 16384}
			s := b.quietSite(mapnet.Config{}, mcs.DomainConfig{Target: limits, Maximum: limits}).serve()
			bystander := b.site(mapnet.Config{})
			bystander.connect(s)
			f := s.foreign(false)
			if c.island {
				f.admitToIsland(1000)
			} else {
				f.admit(1000, 2)
			}
			f.tcs[c.on].sendOctets(c.octets)
			if r := await[*mcspdu.RejectMCSPDUUltimatum](f, 0); r.Diagnostic != c.want || len(r.InitialOctets) == 0 {
				t.Errorf("got %v with %x", r.Diagnostic, r.InitialOctets)
			}
			for _, tc := range f.distinct() {
				tc.ends(mappdu.ReasonUserInitiated)
			}
			conn := must(f.conn())
			<-conn.Done()
			b.fails(conn.Err(), c.want.String())

			to := must(s.attach(testChannel))
			b.ok(must(bystander.attach()).Send(b.ctx, testChannel, []byte("still here")))
			b.hears(to, []byte("still here"))
		})
	}
}

func TestPassthroughOverMAP(t *testing.T) {
	b := newBench(t)
	top, leaf := b.site(mapnet.Config{}), b.site(mapnet.Config{Connections: 2})
	middle := b.quietSite(mapnet.Config{}, mcs.DomainConfig{
		Passthrough: &mcs.Passthrough{HostPort: top.addr, Transport: must(mapnet.NewNode(mapnet.Config{}))},
	}).serve()
	c := leaf.connect(middle)
	verify := b.stream(leaf, top)
	for _, n := range []int{1, 2} {
		if got := must(leaf.rearbitrate(mapnet.Terms{Connections: n})); got.Connections != n {
			t.Errorf("got %+v", got)
		}
	}
	verify()
	b.ok(c.Close(b.ctx))
	b.until("the relay's end", func() bool { return len(top.peers())+len(middle.peers()) == 0 })
}
