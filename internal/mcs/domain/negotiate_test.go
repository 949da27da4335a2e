package domain

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

func params(v ...int) parameters {
	return parameters{
		MaxChannelIDs: v[0], MaxUserIDs: v[1], MaxTokenIDs: v[2], NumPriorities: v[3],
		MinThroughput: v[4], MaxHeight: v[5], MaxMCSPDUSize: v[6], ProtocolVersion: v[7],
	}
}

var defaults = params(65535, 64535, 65535, 4, 0, 32, 16384, 3)

func wantRefusal(t *testing.T, err error, result mcspdu.Result, detail string) {
	t.Helper()
	var r *Refusal
	if !errors.As(err, &r) || r.Result != result || !strings.Contains(err.Error(), detail) {
		t.Errorf("got %v, want %v naming %q", err, result, detail)
	}
}

func TestAnswerTakesTheNearestValues(t *testing.T) {
	wide := offer(3)
	for name, c := range map[string]struct {
		cfg                  Config
		target, lo, hi, want parameters
	}{
		"defaults": {Config{}, params(9, 9, 9, 1, 5, 2, 2000, 3), wide.Minimum, wide.Maximum, defaults},
		"an RDP client, with a target below its minimum": {
			Config{}, params(34, 2, 0, 1, 0, 1, 65535, 2), params(1, 1, 1, 1, 0, 1, 1056, 2),
			params(65535, 64535, 65535, 1, 0, 1, 65535, 2), params(65535, 64535, 65535, 1, 0, 1, 16384, 2),
		},
		"the smallest PDUs": {
			Config{}, defaults, params(1, 1, 0, 1, 0, 1, 128, 1),
			params(9, 9, 0, 2, 0, 2, 1056, 1), params(9, 9, 0, 2, 0, 2, 1056, 1),
		},
		"the largest PDUs, and the caller's version": {
			Config{}, params(9, 9, 9, 1, 0, 1, 65535, 2), params(1, 1, 0, 1, 50, 1, 65535, 1),
			params(9, 9, 9, 4, 99, 2, 1<<20, 3), params(9, 9, 9, 4, 50, 2, 65535, 2),
		},
		"a configured bound moves the default": {
			Config{Minimum: parameters{MaxHeight: 40}, Maximum: parameters{NumPriorities: 2}},
			defaults, wide.Minimum, wide.Maximum, params(65535, 64535, 65535, 2, 0, 40, 16384, 3),
		},
	} {
		must(t, c.cfg.Validate())
		_, got, err := New(c.cfg).Answer(&mcspdu.ConnectInitial{Upward: true, Target: c.target, Minimum: c.lo, Maximum: c.hi})
		if err != nil || got != c.want {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, c.want)
		}
	}
}

func TestRefusals(t *testing.T) {
	small := offer(2)
	small.Minimum.MaxMCSPDUSize = 128
	small.Maximum.MaxMCSPDUSize = 1024
	_, _, err := New(Config{}).Answer(small)
	wantRefusal(t, err, mcspdu.ResultParametersUnacceptable, "maxMCSPDUsize: the caller offers 128 to 1024, this domain needs 1056 to 65535")

	_, _, err = New(Config{Minimum: parameters{ProtocolVersion: 2}}).Answer(offer(1))
	wantRefusal(t, err, mcspdu.ResultParametersUnacceptable, "protocolVersion")

	higher := offer(2)
	higher.Upward = false
	_, _, err = New(Config{}).Answer(higher)
	wantRefusal(t, err, mcspdu.ResultUserRejected, "higher provider")

	m := New(Config{AcceptHigher: true})
	l, _, err := m.Call(true)
	must(t, err)
	_, _, err = m.Answer(higher)
	wantRefusal(t, err, mcspdu.ResultDomainNotHierarchical, "already")
	m.Drop(l)
	l, _, err = m.Answer(higher)
	if err != nil || !l.Upward() {
		t.Errorf("after the failed call: %v", err)
	}
}

func TestParametersFreezeAndThaw(t *testing.T) {
	m := machine(Config{})
	narrow := offer(2)
	narrow.Maximum.NumPriorities = 1
	for _, member := range []func() *Link{
		func() *Link { return m.Attach(&peer{t: t, m: m}) },
		func() *Link { l, _, _ := m.Answer(offer(2)); return l },
	} {
		l := member()
		_, _, err := m.Answer(narrow)
		wantRefusal(t, err, mcspdu.ResultParametersUnacceptable, "numPriorities")
		call, ci, err := m.Call(false)
		must(t, err)
		if ci.Minimum.MaxHeight != 32 || ci.Maximum.MaxHeight != 32 {
			t.Errorf("a frozen domain offers %+v to %+v", ci.Minimum, ci.Maximum)
		}
		m.Drop(call)
		m.Drop(l)
		l, _, err = m.Answer(narrow)
		if err != nil || m.Parameters().NumPriorities != 1 {
			t.Fatalf("once empty: %+v, %v", m.Parameters(), err)
		}
		m.Drop(l)
	}
	wantEmpty(t, m)
}

func TestCallAndSettle(t *testing.T) {
	m := machine(Config{})
	l, ci, err := m.Call(true)
	must(t, err)
	if ci.Target != defaults || ci.Minimum != params(1, 1, 0, 1, 0, 1, 1056, 2) {
		t.Errorf("offered %+v from %+v", ci.Target, ci.Minimum)
	}
	if m.Bind(l, &peer{}, nil) == nil {
		t.Error("bound a link with no parameters")
	}
	wantRefusal(t, m.Settle(l, params(22, 3, 0, 1, 0, 1, 65528, 1)), mcspdu.ResultParametersUnacceptable, "protocolVersion")
	must(t, m.Settle(l, params(22, 3, 0, 1, 0, 1, 65528, 2))) // xrdp's
	m.Drop(l)
	if err := m.Settle(l, defaults); !errors.Is(err, ErrEnded) || !errors.Is(m.Bind(l, &peer{}, nil), ErrEnded) {
		t.Errorf("set-up went on after Drop: %v", err)
	}

	l, _, _ = m.Call(true)
	m.Attach(&peer{})
	wantRefusal(t, m.Settle(l, params(22, 3, 0, 1, 0, 1, 65528, 2)), mcspdu.ResultParametersUnacceptable, "maxChannelIds")
}

func TestVersionArbitration(t *testing.T) {
	if _, ci, _ := New(Config{Minimum: parameters{ProtocolVersion: 1}}).Call(true); ci.Minimum.ProtocolVersion != 1 {
		t.Errorf("configured for version 1, it offers %d", ci.Minimum.ProtocolVersion)
	}
	for _, upward := range []mcspdu.Version{2, 3} {
		m := machine(Config{})
		above(t, m, upward, nil)
		ci := offer(3)
		ci.Minimum.ProtocolVersion = 2
		l, _, err := m.Answer(ci)
		must(t, err)
		_, call, _ := m.Call(false)
		if l.Version() != upward || call.Maximum.ProtocolVersion != int(upward) {
			t.Errorf("below version %d: answered %d, offered %d", upward, l.Version(), call.Maximum.ProtocolVersion)
		}
	}
}

func TestExtendedParameters(t *testing.T) {
	m := machine(Config{ReferenceID: 7})
	first, _, _ := m.Answer(offer(3))
	if p := m.ProposeExtended(first); p.Minimum.UnreliableDataSupported || !p.Target.UnreliableDataSupported || p.Maximum.DomainReferenceID != 7 {
		t.Errorf("an open proposal is %+v", p)
	}
	accept, err := m.AnswerExtended(first, &mcspdu.ExtendedParameterPropose{})
	if err != nil || accept.Parameters.UnreliableDataSupported || accept.Parameters.DomainReferenceID != 7 {
		t.Fatalf("got %+v, %v", accept, err)
	}
	second, _, _ := m.Answer(offer(3))
	if m.ProposeExtended(second).Maximum.UnreliableDataSupported {
		t.Error("the summit's value is still negotiable")
	}
	yes := &mcspdu.ExtendedParameterAccept{Parameters: mcspdu.ExtendedParameters{UnreliableDataSupported: true}}
	wantRefusal(t, m.SettleExtended(second, yes), mcspdu.ResultParametersUnacceptable, "unreliableDataSupported")
	m.Drop(first)
	must(t, m.SettleExtended(second, yes))
}

func TestConfigValidate(t *testing.T) {
	for want, cfg := range map[string]Config{
		"numPriorities is 5, but must be 1 to 4": {Target: parameters{NumPriorities: 5}},
		"minimum 9 is above the maximum 3":       {Minimum: parameters{MaxHeight: 9}, Maximum: parameters{MaxHeight: 3}},
		"the target is 9":                        {Target: parameters{MaxHeight: 9}, Maximum: parameters{MaxHeight: 3}},
		"dynamic ids 5 to 65535":                 {FirstID: 5},
		"dynamic ids 3000 to 2000":               {FirstID: 3000, LastID: 2000},
	} {
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if id := below(t, New(cfg), 2, nil).user(); id < mcspdu.MinDynamicID {
			t.Errorf("%s: New gave a machine that allocates %d", want, id)
		}
	}
}

func TestThroughputInterval(t *testing.T) {
	m := machine(Config{Target: parameters{MinThroughput: 8192}})
	up := above(t, m, 2, nil)
	down := below(t, m, 2, nil)
	up.want("erectDomainRequest subheight=1 subinterval=2000")
	down.say(&mcspdu.ErectDomainRequest{SubHeight: 2, SubInterval: 3000})
	up.want("erectDomainRequest subheight=3 subinterval=5000")
	if down.link.Interval() != 5*time.Second || down.link.Height() != 2 {
		t.Errorf("the link has interval %v and height %d", down.link.Interval(), down.link.Height())
	}
	const most = int(^uint(0) >> 1)
	down.say(&mcspdu.ErectDomainRequest{SubHeight: most, SubInterval: most})
	up.want("erectDomainRequest subheight=65537 subinterval=66000")
	m.Drop(down.link)
	up.want("erectDomainRequest subheight=1 subinterval=2000")
}

func TestALeafIsNeverPlumbed(t *testing.T) {
	m := machine(Config{Target: parameters{MaxHeight: 1}})
	leaf := below(t, m, 2, nil)
	leaf.say(&mcspdu.ErectDomainRequest{SubHeight: 1, SubInterval: 1})
	leaf.want()
	if leaf.link.Interval() != 0 {
		t.Error("there is an interval with no minimum throughput")
	}
}

func TestPlumbReachesALinkThatWasInSetUp(t *testing.T) {
	m := machine(Config{})
	l, _, _ := m.Answer(offer(2))
	above(t, m, 2, nil)
	down := &peer{t: t, m: m, link: l}
	must(t, m.Bind(l, down, nil))
	down.want("plumbDomainIndication heightlimit=32")
}
