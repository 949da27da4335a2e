package mcspdu

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestMaxUserData(t *testing.T) {
	for v, want := range map[Version]int{Version1: 1031, Version2: 1048, Version3: 1035} {
		d := widest
		d.UserData = make([]byte, MaxUserData(v, 1056))
		if n := len(mustEncode(t, v, &d)); len(d.UserData) != want || n != 1056 {
			t.Errorf("version %d: %d octets in a PDU of %d, want %d in 1056", v, len(d.UserData), n, want)
		}
		if got := MaxUserData(v, 65535); got != 16383 {
			t.Errorf("version %d: %d octets in a large PDU, want 16383", v, got)
		}
	}
}

func TestResegmentKeepsTheMessageAndTheLimit(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 1000 {
		d := randomData(r)
		v := pick(r, versions...)
		maxPDU := pick(r, 128, 160, 1056, 16384, 65535)
		before := mustEncode(t, Version3, d)
		var pieces []*Data
		Resegment(v, d, maxPDU, func(p *Data) { pieces = append(pieces, p) })
		if !bytes.Equal(before, mustEncode(t, Version3, d)) {
			t.Fatal("the original was changed")
		}
		if fits := DataLen(v, d) <= maxPDU; fits != (pieces[0] == d) {
			t.Fatalf("version %d: %d pieces for %d octets and a limit of %d", v, len(pieces), DataLen(v, d), maxPDU)
		}
		var joined []byte
		for i, p := range pieces {
			joined = append(joined, p.UserData...)
			want := *d
			want.Begin = d.Begin && i == 0
			want.End = d.End && i == len(pieces)-1
			want.UserData = p.UserData
			want.Extra = p.Extra
			if n := DataLen(v, p); n > maxPDU || !reflect.DeepEqual(*p, want) {
				t.Fatalf("version %d: piece %d has %d octets of %d, Begin %v, End %v", v, i, n, maxPDU, p.Begin, p.End)
			}
		}
		if !bytes.Equal(joined, d.UserData) {
			t.Fatalf("version %d: %d octets became %d others", v, len(d.UserData), len(joined))
		}
	}
}

func TestResegmentPlacesVersion3Fields(t *testing.T) {
	later := DataExtra{DomainReferenceID: 9, HasDomainReferenceID: true}
	extra := later
	extra.NonStandard = []NonStandardParameter{{Key: Key{H221: "test"}}}
	first := extra
	first.TotalDataSize = 300
	first.HasTotalDataSize = true

	var got []DataExtra
	d := Data{Initiator: 1001, Begin: true, End: true, UserData: make([]byte, 300), Extra: &extra}
	Resegment(Version3, &d, 128, func(p *Data) { got = append(got, *p.Extra) })
	if want := []DataExtra{first, later, later}; !reflect.DeepEqual(got, want) {
		t.Errorf("pieces have %+v, want %+v", got, want)
	}
}
