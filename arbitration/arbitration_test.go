package arbitration

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func tcp(size int) Entry   { return Entry{ID: "tcp", Type: ReliableUnicast, MaxPayload: size} }
func group(size int) Entry { return Entry{ID: "group", Type: ReliableMulticast, MaxPayload: size} }
func udp(size int) Entry   { return Entry{ID: "udp", Type: UnreliableUnicast, MaxPayload: size} }

func with(e Entry, change func(*Entry)) Entry { change(&e); return e }
func fixed(e Entry) Entry                     { return with(e, func(e *Entry) { e.Fixed = true }) }
func named(id ProtocolID, e Entry) Entry      { return with(e, func(e *Entry) { e.ID = id }) }

func TestAnswer(t *testing.T) {
	liked := with(named("x", tcp(500)), func(e *Entry) { e.Preference = 1 })
	wide := func(n int) Entry { return with(tcp(500), func(e *Entry) { e.Connections = n }) }
	for name, c := range map[string]struct{ supported, offered, want []Entry }{
		"one size for a level":    {[]Entry{tcp(16384), group(1448)}, []Entry{group(8000), tcp(16384)}, []Entry{tcp(1448), group(1448)}},
		"levels differ in size":   {[]Entry{tcp(900), udp(500)}, []Entry{udp(600), tcp(900)}, []Entry{tcp(900), udp(500)}},
		"only unicast in common":  {[]Entry{tcp(16384), group(1448)}, []Entry{tcp(4000), named("x", group(500))}, []Entry{tcp(4000)}},
		"fixed size that fits":    {[]Entry{tcp(16384), group(1448)}, []Entry{tcp(16384), fixed(group(1000))}, []Entry{tcp(1000), group(1000)}},
		"fixed size too large":    {[]Entry{tcp(16384), group(1448)}, []Entry{tcp(16384), fixed(group(2000))}, []Entry{tcp(16384)}},
		"fixed unicast bars it":   {[]Entry{tcp(16384), group(1448)}, []Entry{fixed(tcp(4000)), group(1448)}, []Entry{tcp(4000)}},
		"preference":              {[]Entry{tcp(500), named("x", tcp(500))}, []Entry{tcp(500), liked}, []Entry{liked}},
		"order breaks a tie":      {[]Entry{named("x", tcp(500)), tcp(500)}, []Entry{tcp(500), named("x", tcp(500))}, []Entry{tcp(500)}},
		"lesser connection count": {[]Entry{wide(2)}, []Entry{wide(4)}, []Entry{wide(2)}},
	} {
		if got, err := Answer(c.supported, c.offered); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, c.want)
		}
	}
	if _, err := Answer([]Entry{tcp(500), group(500)}, []Entry{group(500)}); !errors.Is(err, ErrNoUnicast) {
		t.Errorf("a menu with no unicast protocol: %v", err)
	}
}

func TestVerifyNamesTheFault(t *testing.T) {
	offered := []Entry{tcp(4000), named("x", tcp(4000)), fixed(group(1000))}
	for want, chosen := range map[string][]Entry{
		"not offered":           {tcp(500), udp(500)},
		"payload size 5000":     {tcp(5000)},
		"payload size 900":      {tcp(900), group(900)},
		"3 connections":         {with(tcp(500), func(e *Entry) { e.Connections = 3 })},
		"sizes 4000 and 1000":   {tcp(4000), group(1000)},
		"no reliable unicast":   {group(1000)},
		"more than one unicast": {tcp(500), named("x", tcp(500))},
	} {
		if err := Verify(offered, chosen); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", chosen, err, want)
		}
	}
}

func TestEveryAnswerSuitsBothNodes(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	menu := func() (m []Entry) {
		for _, i := range r.Perm(8)[:r.IntN(9)] {
			m = append(m, Entry{
				ID: ProtocolID(rune('a' + i/4)), Type: Type(i % 4),
				MaxPayload: MinPayload + r.IntN(3), Fixed: r.IntN(4) == 0,
				Preference: r.IntN(3), Connections: r.IntN(4),
			})
		}
		return m
	}
	answered := 0
	for range 5000 {
		supported, offered := menu(), menu()
		choice, err := Answer(supported, offered)
		if err != nil {
			continue
		}
		answered++
		if err := errors.Join(Verify(offered, choice), Verify(supported, choice)); err != nil {
			t.Fatalf("supported %+v\noffered %+v\nchoice %+v\n%v", supported, offered, choice, err)
		}
	}
	if answered < 1000 {
		t.Errorf("only %d menus had an answer", answered)
	}
}
