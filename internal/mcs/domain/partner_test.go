package domain

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/mcs/partner"
)

// The simulation in package map has whole trees of partners. These tests have one that misbehaves.

// A recorder is an Output and an Island that keeps what it is given.
type recorder struct {
	pdus   []mcspdu.PDU
	closed bool
}

func (r *recorder) SendControl(p mcspdu.PDU) { r.pdus = append(r.pdus, p) }
func (r *recorder) SendData(*Run)            {}
func (r *recorder) Close(error)              { r.closed = true }
func (r *recorder) Witness(*Link)            {}

const (
	topID partner.ID = iota + 1
	gatewayID
	clientID
)

// A top has a user, and a gateway and a client below it, for which the test speaks.
type top struct {
	*Machine
	user, gatewayOut *recorder
	gateway, client  *Link
}

func newTop(t testing.TB) *top {
	m := New(Config{Partner: partner.Member{ID: topID, Returns: true, Address: "top"}})
	tp := &top{Machine: m, user: new(recorder), gatewayOut: new(recorder)}
	m.Control(m.Attach(tp.user), &mcspdu.AttachUserRequest{}, nil)
	tp.gateway = tp.addPartner(t, partner.Member{ID: gatewayID, Returns: true, Address: "gateway"}, tp.gatewayOut)
	tp.client = tp.addPartner(t, partner.Member{ID: clientID, Returns: true}, new(recorder))
	return tp
}

func (tp *top) addPartner(t testing.TB, member partner.Member, out *recorder) *Link {
	_, initial, err := New(Config{}).Call(true)
	if err != nil {
		t.Fatal(err)
	}
	l, _, err := tp.Answer(initial)
	if err != nil {
		t.Fatal(err)
	}
	l.OfferPartnership()
	if err := tp.Bind(l, out, out); err != nil {
		t.Fatal(err)
	}
	tp.hear(l, partner.Note{Enlist: &partner.Enlist{Members: []partner.Member{member}}})
	for _, other := range tp.partners.lower.list {
		tp.hear(other, partner.Note{Applied: &partner.Applied{Epoch: tp.partners.epoch, Progress: partner.Progress{Entry: tp.partners.journal.Last}}})
	}
	if l.role != partnered {
		t.Fatalf("partner %d was not welcomed", member.ID)
	}
	return l
}

func (tp *top) hear(from *Link, n partner.Note) {
	for _, piece := range n.Pieces(tp.params.MaxMCSPDUSize) {
		tp.Control(from, piece, nil)
	}
}

func TestPartnerCannotSpeakForAnother(t *testing.T) {
	gateway := partner.Edge{Parent: topID, Child: gatewayID}
	for name, note := range map[string]func(*top) partner.Note{
		"lost": func(*top) partner.Note {
			return partner.Note{Lost: &partner.Lost{Edge: gateway, Fate: partner.Excluded}}
		},
		"found": func(tp *top) partner.Note {
			return partner.Note{Found: &partner.Found{Edge: gateway, Epoch: tp.partners.epoch}}
		},
		"changed": func(*top) partner.Note {
			return partner.Note{Entry: &partner.Entry{
				Request: partner.Request{Origin: gatewayID, At: 1}, Members: []partner.Member{{ID: gatewayID, Exposed: true}},
			}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			tp := newTop(t)
			before := tp.Tree()
			tp.hear(tp.client, note(tp))
			if after := tp.Tree(); after.Repairing || !slices.Equal(after.Members, before.Members) {
				t.Errorf("the tree was %+v, and is %+v", before, after)
			}
		})
	}
}

func TestPartnerThatNeverReportsIsDismissed(t *testing.T) {
	tp := newTop(t)
	if err := tp.Move(gatewayID, topID); err != nil {
		t.Fatal(err)
	}
	now := time.Unix(0, 0)
	for due := tp.Poll(now); !due.IsZero(); due = tp.Poll(now) {
		now = due
	}
	if took := now.Sub(time.Unix(0, 0)); took > partner.Patience+2*partner.Grace { // The gateway is waited for anew.
		t.Errorf("the repair took %v", took)
	}
	if tp.Repairing() || !tp.client.Ended() || tp.user.closed {
		t.Errorf("repairing: %t; the client is gone: %t; the user is gone: %t", tp.Repairing(), tp.client.Ended(), tp.user.closed)
	}
}

func TestPartnerThatNeverAcknowledgesTheJournalIsDropped(t *testing.T) {
	tp := newTop(t)
	tp.hear(tp.gateway, partner.Note{Applied: &partner.Applied{Epoch: tp.partners.epoch, Progress: partner.Progress{Entry: maxTick}}})
	tp.Control(tp.client, &mcspdu.ErectDomainRequest{SubHeight: 1}, nil)
	for range maxJournal + 2*ackInterval {
		tp.propose(partner.Entry{}, nil)
		tp.gatewayOut.pdus = nil
	}
	tp.Poll(time.Unix(0, 0))
	if kept := len(tp.partners.journal.Entries); !tp.client.Ended() || tp.gateway.Ended() || kept > 2*ackInterval {
		t.Errorf("the client is gone: %t; the gateway is gone: %t; %d entries are kept", tp.client.Ended(), tp.gateway.Ended(), kept)
	}
}

// FuzzNotes checks that no notes from below cost the top's own user its attachment, or hold it for ever.
func FuzzNotes(f *testing.F) {
	const round = `{"leader":1,"number":2}`
	report := `{"report":{"round":` + round + `,"member":{"id":3},"clock":9,"journal":{"entries":[{"at":8,"attached":[1500]}]}}}`
	base := `{"base":{"round":` + round + `,"from":3,"channels":[{"id":1500,"kind":1},{"id":1600,"kind":2,"manager":1500,"admitted":[1500]}],` +
		`"tokens":[{"id":1,"grabber":1500}],"departed":[{"user":1700}]}}`
	f.Add(report, base, `{"request":{"origin":3,"at":5}}`, true)
	f.Add(`{"entry":{"request":{"origin":3,"at":5},"members":[{"id":7,"parent":3,"returns":true},{"id":8,"parent":7,"returns":true}]}}`,
		`{"lost":{"parent":3,"child":7}}`, report, false)
	f.Add(`{"found":{"parent":3,"child":2,"epoch":{"leader":1,"number":1}}}`, `{"applied":{"entry":99}}`, `{"enlist":{}}`, false)
	f.Fuzz(func(t *testing.T, first, second, third string, repairing bool) {
		tp := newTop(t)
		if repairing {
			_ = tp.Move(gatewayID, topID)
		}
		now := time.Unix(0, 0)
		for _, text := range []string{first, second, third} {
			piece, _ := new(partner.Note).Pieces(tp.params.MaxMCSPDUSize)[0].(*mcspdu.NonStandard)
			piece.Data.Data = append(binary.BigEndian.AppendUint32(piece.Data.Data[:1], uint32(len(text))), text...)
			tp.Control(tp.client, piece, nil)
			tp.Poll(now)
			now = now.Add(partner.Grace)
			tp.Poll(now)
		}
		for range 10 {
			now = now.Add(partner.Patience)
			tp.Poll(now)
		}
		if tp.user.closed || tp.Repairing() {
			t.Errorf("the user is gone: %t; repairing: %t", tp.user.closed, tp.Repairing())
		}
	})
}

// A provider closes its connections one by one, so what it says of the first still reaches the rest.
func TestClosingProviderDoesNotGiveUpThePartnersThatItDisconnects(t *testing.T) {
	tp := newTop(t)
	tp.Retire()
	tp.Disconnect(tp.gateway, mcspdu.ReasonUserRequested, nil)
	tp.Poll(time.Unix(0, 0))
	if _, listed := tp.partners.roster.Member(gatewayID); !listed {
		t.Error("the gateway is struck off the roster, and so cannot rejoin the others")
	}
}
