package mcspdu

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// randomData favours the values at which an encoding changes its form.
func randomData(r *rand.Rand) *Data {
	flag := func() bool { return r.IntN(2) == 0 }
	d := &Data{
		Uniform: flag(), Indication: flag(), Begin: flag(), End: flag(), Unreliable: flag(),
		Initiator: pick[UserID](r, 1001, 32767, 32768, 65535),
		Channel:   pick[ChannelID](r, 0, 127, 128, 32768, 65535),
		Priority:  Priority(r.IntN(4)),
		UserData:  make([]byte, pick(r, r.IntN(300), r.IntN(300), 0, 16383, 16384, 65536+r.IntN(200))),
	}
	_, _ = rand.NewChaCha8([32]byte{byte(r.Uint32())}).Read(d.UserData)
	if flag() {
		d.Extra = &DataExtra{
			HasDomainReferenceID: flag(), DomainReferenceID: uint16(r.Uint32()),
			HasTotalDataSize: flag(), TotalDataSize: int64(r.Uint64()) >> r.IntN(64),
		}
		switch r.IntN(6) {
		case 0:
			d.Extra.NonStandard = []NonStandardParameter{{Key: Key{H221: "test"}, Data: make([]byte, r.IntN(150))}}
		case 1:
			d.Extra.Additions = asn.Additions{nil, {1}}
		case 2:
			d.Priority = PriorityLow
			d.Extra.UnknownPriority = 9
		}
	}
	return d
}

// checkFastDecode checks that the fast paths judge b as the general codec does.
func checkFastDecode(t *testing.T, v Version, b []byte) {
	t.Helper()
	p, wantErr := Decode(v, b)
	want, wantData := p.(*Data)
	got := Data{Unreliable: true, Extra: new(DataExtra)} // left by an earlier PDU
	isData, err := DecodeData(v, b, &got)
	var header Data
	hasHeader := DecodeDataHeader(v, b, &header)
	switch {
	case wantData:
		if !isData || err != nil || !reflect.DeepEqual(&got, want) {
			t.Fatalf("version %d, %.32x: fast path gives %v, %v, or another value", v, b, isData, err)
		}
		want.UserData, want.Extra = nil, nil
		if !hasHeader || !reflect.DeepEqual(&header, want) {
			t.Fatalf("version %d, %.32x: header is %+v, %v; want %+v", v, b, header, hasHeader, want)
		}
	case wantErr == nil && (isData || err != nil || hasHeader), isData && err == nil:
		t.Fatalf("version %d, %.32x: fast path gives %v, %v; general codec %v, %v", v, b, isData, err, p, wantErr)
	}
}

func TestFastPathsAgreeWithTheGeneralCodec(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		d := randomData(r)
		for _, v := range versions {
			want := mustEncode(t, v, d)
			if got := AppendData([]byte{0xff}, v, d); !bytes.Equal(got[1:], want) || DataLen(v, d) != len(want) {
				t.Fatalf("version %d: %.32x with length %d, want %.32x with %d", v, got[1:], DataLen(v, d), want, len(want))
			}
			checkFastDecode(t, v, want)
			checkFastDecode(t, v, want[:r.IntN(len(want))])
			checkFastDecode(t, v, append(want, 0))
			want[r.IntN(min(len(want), 24))] ^= 1 << r.IntN(8)
			checkFastDecode(t, v, want)
		}
	}
}

func TestHeaderFromAFirstSegment(t *testing.T) {
	want := Data{Initiator: 1009, Channel: 1003, Priority: PriorityLow, Begin: true}
	for _, c := range []struct {
		v      Version
		header string
	}{
		{Version1, "79821000 020203f1 020203eb 0a0103 03020680"},
		{Version1, "7980 020203f1 020203eb 0a0103 03020680"},
		{Version1, "79821000 020203f1 020203eb 0a0103 03020780"},
		{Version2, "64 0008 03eb e0"},
		{Version3, "3200 0008 03eb b8"},
		{Version3, "32c0 0008 03eb 80 1234 70"},
		{Version3, "3200 0008 03eb c080 0100 80"},
	} {
		b := asntest.Hex(t, c.header)
		var d Data
		if !DecodeDataHeader(c.v, b, &d) || !reflect.DeepEqual(d, want) {
			t.Errorf("%s: %+v, want %+v", c.header, d, want)
		}
		for n := range b {
			if DecodeDataHeader(c.v, b[:n], &d) {
				t.Errorf("%s: a header in %d octets", c.header, n)
			}
		}
	}
}

func TestFastPathsDoNotAllocate(t *testing.T) {
	payload, buf := make([]byte, 1400), make([]byte, 0, 2000)
	for _, v := range versions {
		allocs := testing.AllocsPerRun(100, func() {
			d := Data{Initiator: 1001, Channel: 7, Begin: true, End: true, UserData: payload}
			b := AppendData(buf, v, &d)
			if isData, err := DecodeData(v, b, &d); !isData || err != nil || DataLen(v, &d) != len(b) || !DecodeDataHeader(v, b, &d) {
				t.Fatalf("version %d: no round trip: %v", v, err)
			}
		})
		if allocs != 0 {
			t.Errorf("version %d: %v allocations", v, allocs)
		}
	}
}

func BenchmarkData(b *testing.B) {
	for _, v := range versions {
		d := Data{Initiator: 1001, Channel: 7, Begin: true, End: true, UserData: make([]byte, 64)}
		encoded := AppendData(nil, v, &d)
		b.Run(fmt.Sprintf("v%d/encode", v), func(b *testing.B) {
			for b.Loop() {
				encoded = AppendData(encoded[:0], v, &d)
			}
		})
		b.Run(fmt.Sprintf("v%d/decode", v), func(b *testing.B) {
			var d Data
			for b.Loop() {
				if _, err := DecodeData(v, encoded, &d); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestADecoderSharesOnlyAnEqualExtra(t *testing.T) {
	var c DataDecoder
	extras := []DataExtra{
		{HasTotalDataSize: true}, {HasTotalDataSize: true, TotalDataSize: 5}, {HasDomainReferenceID: true},
		{HasDomainReferenceID: true, DomainReferenceID: 5}, {HasDomainReferenceID: true, DomainReferenceID: 5, HasTotalDataSize: true},
	}
	for i := range len(extras) * len(extras) {
		var got [2]Data
		want := [2]*DataExtra{&extras[i/len(extras)], &extras[i%len(extras)]}
		for k, x := range want {
			if _, err := c.Decode(Version3, AppendData(nil, Version3, &Data{Initiator: MinDynamicID, Extra: x}), &got[k]); err != nil {
				t.Fatal(err)
			}
		}
		if !reflect.DeepEqual(want, [2]*DataExtra{got[0].Extra, got[1].Extra}) || (got[0].Extra == got[1].Extra) != (want[0] == want[1]) {
			t.Errorf("%+v and %+v came back as %+v and %+v", want[0], want[1], got[0].Extra, got[1].Extra)
		}
	}
}
