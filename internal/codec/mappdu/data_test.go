package mappdu

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn"
)

func usualData(payload []byte) *Data {
	return &Data{
		Descriptor: asn.Some(Descriptor{
			Sequence: 9,
			Flow: asn.Some(FlowID{
				Sender:      asn.Some[SenderID](1001),
				Metachannel: asn.Some(MetachannelID{Channel: 7, Priority: 2}),
				Type:        asn.Some(DataType{Kind: DataUniform}),
			}),
			DomainReferenceID: asn.Some[uint16](3),
		}),
		Frames: []Frame{{First: true, UserData: payload}, {Last: true, UserData: payload}},
	}
}

func maybe[T any](r *rand.Rand, v T) asn.Optional[T] {
	if r.IntN(4) == 0 {
		return asn.Optional[T]{}
	}
	return asn.Some(v)
}

func randomData(r *rand.Rand) *Data {
	d := &Data{Descriptor: maybe(r, Descriptor{
		UnicastForward: r.IntN(2) == 0,
		Sequence:       uint16(r.Uint32()),
		Flow: maybe(r, FlowID{
			Sender: maybe(r, SenderID(1001+r.IntN(64535))),
			Metachannel: maybe(r, MetachannelID{
				Channel:     ChannelID(1 + r.IntN(65535)),
				Reliability: Reliability{Kind: ReliabilityKind(r.IntN(2))},
				Priority:    Priority(r.IntN(16)),
			}),
			Type: maybe(r, DataType{Kind: DataKind(r.IntN(3))}),
		}),
		DomainReferenceID: maybe(r, uint16(r.Uint32())),
	})}
	for range r.IntN(4) {
		size := []int{0, 1, 127, 128, 16383, 16384}[r.IntN(6)]
		d.Frames = append(d.Frames, Frame{First: r.IntN(2) == 0, Last: r.IntN(2) == 0, UserData: bytes.Repeat([]byte{0xa5}, size)})
	}
	return d
}

// checkFastPaths checks that the fast paths judge b as the general codec does,
// and encode its value alike.
func checkFastPaths(t *testing.T, b []byte) {
	t.Helper()
	p, wantErr := Decode(b)
	want, wantData := p.(*Data)
	got := usualData(nil) // left by an earlier PDU
	isData, err := DecodeData(b, got)
	if wantData != (isData && err == nil) || (wantErr == nil && err != nil) {
		t.Fatalf("%.32x: fast path gives %v, %v; general codec %v", b, isData, err, wantErr)
	}
	if !wantData {
		return
	}
	if len(got.Frames) == 0 {
		got.Frames = nil
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%.32x: fast path gives %+v, want %+v, or other frames", b, got.Descriptor, want.Descriptor)
	}
	general, err := Append(nil, want)
	if fast := AppendData([]byte{0xff}, want)[1:]; err != nil || !bytes.Equal(fast, general) || DataLen(want) != len(general) {
		t.Fatalf("%.32x with length %d, want %.32x with %d, %v", fast, DataLen(want), general, len(general), err)
	}
}

func TestFastPathsAgreeWithTheGeneralCodec(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	cases := []*Data{{Frames: make([]Frame, 127)}, {Frames: make([]Frame, 128)}, {Frames: make([]Frame, 16384)}}
	for range 2000 {
		cases = append(cases, randomData(r))
	}
	for _, d := range cases {
		b, err := Append(nil, d)
		if err != nil {
			t.Fatal(err)
		}
		checkFastPaths(t, b)
		checkFastPaths(t, b[:r.IntN(min(len(b), 24))])
		checkFastPaths(t, append(b, 0))
		b[r.IntN(min(len(b), 18))] ^= 1 << r.IntN(8)
		checkFastPaths(t, b)
	}
}

func TestFastPathsDoNotAllocate(t *testing.T) {
	in := usualData(make([]byte, 600))
	out := usualData(nil)
	buf := make([]byte, 0, 2000)
	allocs := testing.AllocsPerRun(100, func() {
		b := AppendData(buf, in)
		if isData, err := DecodeData(b, out); !isData || err != nil || DataLen(out) != len(b) {
			t.Fatalf("no round trip: %v", err)
		}
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func BenchmarkData(b *testing.B) {
	d := usualData(make([]byte, 64))
	encoded := AppendData(nil, d)
	b.Run("encode", func(b *testing.B) {
		for b.Loop() {
			encoded = AppendData(encoded[:0], d)
		}
	})
	b.Run("decode", func(b *testing.B) {
		var d Data
		for b.Loop() {
			if _, err := DecodeData(encoded, &d); err != nil {
				b.Fatal(err)
			}
		}
	})
}
