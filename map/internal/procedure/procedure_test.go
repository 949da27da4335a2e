package procedure

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/arbitration"
)

func tcp(size int) arbitration.Entry {
	return arbitration.Entry{ID: "tcp", Type: arbitration.ReliableUnicast, MaxPayload: size}
}
func group(size int) arbitration.Entry {
	return arbitration.Entry{ID: "group", Type: arbitration.ReliableMulticast, MaxPayload: size}
}
func udp(size int) arbitration.Entry {
	return arbitration.Entry{ID: "udp", Type: arbitration.UnreliableUnicast, MaxPayload: size}
}

func with(e arbitration.Entry, change func(*arbitration.Entry)) arbitration.Entry {
	change(&e)
	return e
}
func named(id arbitration.ProtocolID, e arbitration.Entry) arbitration.Entry { e.ID = id; return e }

func supporting(entries ...arbitration.Entry) func([]arbitration.Entry) []arbitration.Entry {
	return func([]arbitration.Entry) []arbitration.Entry { return entries }
}

// exchange runs one arbitration, an entry to a part.
func exchange(t *testing.T, asker, other *Procedure, offer, supported []arbitration.Entry) (asked, answered *Outcome) {
	t.Helper()
	inParts := func(menu []arbitration.Entry, take func([]arbitration.Entry, bool) (*Outcome, error)) (o *Outcome) {
		for i := range menu {
			var err error
			more := i < len(menu)-1
			o, err = take(menu[i:i+1], more)
			if err != nil || (o == nil) != more {
				t.Fatalf("part %d: got %+v, %v", i, o, err)
			}
		}
		return o
	}
	answered = inParts(asker.Request(offer), func(part []arbitration.Entry, more bool) (*Outcome, error) {
		return other.Requested(part, more, supporting(supported...))
	})
	return inParts(answered.Reply, asker.Confirmed), answered
}

func TestWhatCallsForATransition(t *testing.T) {
	wide := func(n int) arbitration.Entry { return with(tcp(500), func(e *arbitration.Entry) { e.Connections = n }) }
	configured := func(e arbitration.Entry) arbitration.Entry {
		return with(e, func(e *arbitration.Entry) { e.HasConfig = true })
	}
	supported := []arbitration.Entry{with(configured(tcp(900)), func(e *arbitration.Entry) { e.Connections = 2 }), named("x", tcp(500)), group(900), udp(500)}
	for name, c := range map[string]struct {
		offer []arbitration.Entry
		want  bool
	}{
		"the same":                {[]arbitration.Entry{tcp(500)}, false},
		"one connection, said":    {[]arbitration.Entry{wide(1)}, false},
		"multicast added":         {[]arbitration.Entry{tcp(500), group(500)}, false},
		"unreliable configured":   {[]arbitration.Entry{tcp(500), configured(udp(500))}, false},
		"another payload size":    {[]arbitration.Entry{tcp(600)}, true},
		"more connections":        {[]arbitration.Entry{wide(4)}, true},
		"empty configuration":     {[]arbitration.Entry{configured(tcp(500))}, true},
		"another protocol chosen": {[]arbitration.Entry{named("x", tcp(500)), tcp(500)}, true},
	} {
		lower := &Procedure{Lower: true}
		higher := &Procedure{}
		if a, b := exchange(t, lower, higher, []arbitration.Entry{configured(tcp(500))}, supported); a.Transition || b.Transition || !a.Choice[0].HasConfig {
			t.Fatalf("the first time: %+v and %+v", a, b)
		}
		if a, b := exchange(t, lower, higher, c.offer, supported); a.Transition != c.want || b.Transition != c.want {
			t.Errorf("%s: got %v and %v", name, a.Transition, b.Transition)
		}
	}
}

func TestCountsAndPreferencesGoOnlyUpward(t *testing.T) {
	menu := func(n int) []arbitration.Entry {
		return []arbitration.Entry{tcp(500), with(group(500), func(e *arbitration.Entry) {
			e.Nodes = n
			e.Preference = n + 1
		})}
	}
	lower := &Procedure{Lower: true}
	higher := &Procedure{}
	atLower, atHigher := exchange(t, lower, higher, menu(3), menu(7))
	againHigher, againLower := exchange(t, higher, lower, menu(7), menu(3))
	for i, o := range []*Outcome{atLower, againLower, atHigher, againHigher} {
		want := group(500)
		if i >= 2 {
			want = menu(3)[1]
		}
		if o.Choice[1] != want {
			t.Errorf("outcome %d: got %+v, want %+v", i, o.Choice[1], want)
		}
	}
}

func TestProcedureNamesTheFault(t *testing.T) {
	one := []arbitration.Entry{tcp(500)}
	for want, steps := range map[string]func(*Procedure) (*Outcome, error){
		"no request": func(p *Procedure) (*Outcome, error) { return p.Confirmed(one, false) },
		"mixed": func(p *Procedure) (*Outcome, error) {
			p.Request(one)
			_, _ = p.Confirmed(one, true)
			return p.Requested(one, false, supporting(one...))
		},
		"more than 256": func(p *Procedure) (*Outcome, error) { return p.Requested(slices.Repeat(one, 257), true, nil) },
		"not offered": func(p *Procedure) (*Outcome, error) {
			p.Request(one)
			return p.Confirmed([]arbitration.Entry{udp(500)}, false)
		},
		"no reliable unicast": func(p *Procedure) (*Outcome, error) { return p.Requested(nil, false, supporting(one...)) },
	} {
		if o, err := steps(new(Procedure)); o != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %+v, %v; want %q", o, err, want)
		}
	}
}

// Both ends ask at random moments, over ordered paths of random delay.
func TestCollisionsLeaveBothEndsAgreed(t *testing.T) {
	type part struct {
		entry         arbitration.Entry
		confirm, more bool
	}
	type end struct {
		Procedure
		inbox    []part
		sizes    []int
		asked    int
		answered int // of its own requests
	}
	r := rand.New(rand.NewPCG(1, 2))
	higher := new(end)
	lower := &end{Procedure: Procedure{Lower: true}}
	send := func(to *end, menu []arbitration.Entry, confirm bool) {
		for i, e := range menu {
			to.inbox = append(to.inbox, part{e, confirm, i < len(menu)-1})
		}
	}
	for step := 0; step < 20000 || len(higher.inbox)+len(lower.inbox) > 0; step++ {
		e := higher
		peer := lower
		if r.IntN(2) == 0 {
			e = lower
			peer = higher
		}
		if step < 20000 && r.IntN(5) == 0 {
			if menu := e.Request([]arbitration.Entry{tcp(arbitration.MinPayload + r.IntN(500)), group(900)}); menu != nil {
				e.asked++
				send(peer, menu, false)
			}
		}
		if len(e.inbox) == 0 {
			continue
		}
		p := e.inbox[0]
		e.inbox = e.inbox[1:]
		var o *Outcome
		var err error
		if p.confirm {
			o, err = e.Confirmed([]arbitration.Entry{p.entry}, p.more)
		} else {
			o, err = e.Requested([]arbitration.Entry{p.entry}, p.more, supporting(tcp(900), group(900)))
		}
		if err != nil {
			t.Fatalf("step %d: %v", step, err)
		}
		if o != nil {
			e.sizes = append(e.sizes, o.Choice[0].MaxPayload)
			send(peer, o.Reply, true)
			if o.Reply == nil {
				e.answered++
			}
		}
	}
	if !slices.Equal(higher.sizes, lower.sizes) || higher.Busy() || lower.Busy() {
		t.Errorf("the ends differ after %d and %d outcomes", len(higher.sizes), len(lower.sizes))
	}
	if higher.answered != higher.asked || lower.answered == lower.asked || lower.answered == 0 {
		t.Errorf("answered: %d of the higher node's %d, and %d of the lower's %d", higher.answered, higher.asked, lower.answered, lower.asked)
	}
}
