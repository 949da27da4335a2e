package wire

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

// stampedLoad returns count messages of a size, each stamped by what it makes of the expected stamp.
func stampedLoad(count, size int, stamp func(expected mcspdu.Stamp) mcspdu.Stamp) Load {
	d := mcspdu.Data{Initiator: 1234, Channel: 7, Begin: true, End: true, UserData: make([]byte, size)}
	l := Load{Flow: FlowOf(&d, 0), NextStamp: mcspdu.Stamp{Sent: 1 << 60}}
	l.PDUs = slices.Repeat([][]byte{mcspdu.AppendData(nil, mcspdu.Version3, &d)}, count)
	next := l.NextStamp
	for range count {
		s := stamp(next)
		l.Stamps = append(l.Stamps, s)
		next = s.Plus(1)
	}
	return l
}

func everyOther(expected mcspdu.Stamp) mcspdu.Stamp { return expected.Plus(1) }

// jumpy makes one stamp in so many jump, by any amount.
func jumpy(r *rand.Rand, oneIn int) func(mcspdu.Stamp) mcspdu.Stamp {
	return func(s mcspdu.Stamp) mcspdu.Stamp {
		if r.IntN(oneIn) > 0 {
			return s
		}
		switch r.IntN(4) {
		case 0:
			return mcspdu.Stamp{}
		case 1:
			return mcspdu.Stamp{Sent: mcspdu.Tick(r.Uint64()), Ordered: mcspdu.Tick(r.Uint64())}
		}
		return s.Plus(r.IntN(200) - 100)
	}
}

func TestStampsCrossInPackets(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		l := stampedLoad(1+r.IntN(200), r.IntN(1<<r.IntN(12)), jumpy(r, 1<<r.IntN(8)))
		l.Barrier = Barrier(r.IntN(2))
		packer := Packer{Size: 128 + r.IntN(1<<r.IntN(13)), Exact: true}
		framed, packets, _ := packer.Data(l)
		if &framed[0] != &packets[0].Framed[0] {
			t.Fatal("the packets have outgrown their buffer")
		}
		var got []mcspdu.Stamp
		next := l.NextStamp
		for i, packet := range packets {
			var p Received
			if _, err := p.Decode(packet.PDU()); err != nil {
				t.Fatal(err)
			}
			got, next = p.AppendStamps(got, next)
			if general := Framed(decode(t, packet.Framed)); !bytes.Equal(general, packet.Framed) {
				t.Fatalf("packet %d is %x, but the general codec makes %x", i, packet.Framed, general)
			}
			// A list of 127 octets cannot grow by just one, since its length would too.
			lack := packer.Size - len(packet.PDU())
			full := lack == 0 || (lack == 1 && len(p.jumps) == 127) || len(p.Frames) == maxFrames
			if lack < 0 || (p.jumps != nil && !full && i < len(packets)-1) {
				t.Fatalf("packet %d of %d has %d octets of %d", i, len(packets), len(packet.PDU()), packer.Size)
			}
		}
		if !slices.Equal(got, l.Stamps) {
			t.Fatalf("the stamps are %v, want %v", got, l.Stamps)
		}
	}
}

func TestStampsThatRunOnCostNothing(t *testing.T) {
	l := stampedLoad(500, 100, func(s mcspdu.Stamp) mcspdu.Stamp { return s })
	stamped, _, _ := (&Packer{Size: 1428, Exact: true}).Data(l)
	l.Stamps = nil
	if plain, _, _ := (&Packer{Size: 1428, Exact: true}).Data(l); !bytes.Equal(stamped, plain) {
		t.Errorf("they take %d octets, where no stamps take %d", len(stamped), len(plain))
	}
}

func TestStampsOfAlternatingChannelsAreCheap(t *testing.T) {
	l := stampedLoad(2000, 64, everyOther)
	packer := Packer{Size: 1428, Exact: true}
	var p Received
	var stamps []mcspdu.Stamp
	octets := 0
	allocations := testing.AllocsPerRun(5, func() {
		framed, packets, _ := packer.Data(l)
		octets = len(framed)
		for i, packet := range packets {
			if _, err := p.Decode(packet.PDU()); err != nil || (len(packet.PDU()) != packer.Size && i < len(packets)-1) {
				t.Fatalf("packet %d has %d octets, %v", i, len(packet.PDU()), err)
			}
			stamps, _ = p.AppendStamps(stamps[:0], l.NextStamp)
		}
	})
	l.Stamps = nil
	plain, _, _ := packer.Data(l)
	if allocations > 1 || octets > len(plain)*103/100 {
		t.Errorf("%v allocations and %d octets, where no stamps take 1 and %d", allocations, octets, len(plain))
	}
}

// withJumps returns a packet in which two MCSPDUs begin.
func withJumps(list string) []byte {
	d := mappdu.Data{Frames: slices.Repeat([]mappdu.Frame{{First: true, Last: true, UserData: []byte("x")}}, 2)}
	d.Extensions = parameter(keyStamps, []byte(list))
	return Framed(&d)[x224.HeaderLen:]
}

// badJumps pairs lists with what is wrong with them.
var badJumps = map[string]string{
	"\x01":                              "cut short",
	"\x01\x80":                          "cut short",
	"\x81\x02":                          "cut short",
	"\x01" + strings.Repeat("\xff", 11): "too long",
	"\x03\x02":                          "more stamps than MCSPDUs",
	"\x02\x02\x00\x01\x02":              "more stamps than MCSPDUs",
}

func TestListOfJumps(t *testing.T) {
	var p Received
	if _, err := p.Decode(withJumps("\x00\x81\x01\x14\x00")); err != nil {
		t.Fatal(err)
	}
	want := []mcspdu.Stamp{{Sent: 4, Ordered: 10}, {Sent: 5, Ordered: 11}}
	if got, next := p.AppendStamps(nil, mcspdu.Stamp{Sent: 5}); !slices.Equal(got, want) || next != want[1].Plus(1) {
		t.Errorf("the stamps are %v, and then %v", got, next)
	}
	for list, cause := range badJumps {
		if _, err := p.Decode(withJumps(list)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%x: got %v, want %q", list, err, cause)
		}
	}
}

func TestStartWithHalfAStamp(t *testing.T) {
	p := Start{Leg: 1, Flow: Flow{Channel: 5, Sender: 1030}, Stamp: mcspdu.Stamp{Sent: 1}}.PDU()
	p.Data.Data = p.Data.Data[:startLen+8]
	if _, err := ParseExtension(p); err == nil || !strings.Contains(err.Error(), "stamp") {
		t.Errorf("got %v", err)
	}
}

func TestRepairNeedsOrder(t *testing.T) {
	both, order := Features{Order: true, Repair: true}, Features{Order: true}
	for config, want := range map[string]Features{"": {}, "\x01": order, "\x02": {}, "\x03": both, "\xff": both} {
		if got := both.Common(ParseFeatures(config)); got != want {
			t.Errorf("with %x: got %+v, want %+v", config, got, want)
		}
	}
	if got := both.Config(); got != "\x03" {
		t.Errorf("both are %x", got)
	}
}

// FuzzStamps checks that a packet which decodes has one stamp for each MCSPDU that begins in it.
func FuzzStamps(f *testing.F) {
	for list := range badJumps {
		f.Add(withJumps(list))
	}
	f.Add(withJumps("\x81\x01\x14\x00"))
	f.Fuzz(func(t *testing.T, octets []byte) {
		var p Received
		if isData, err := p.Decode(octets); isData && err == nil {
			if stamps, _ := p.AppendStamps(nil, mcspdu.Stamp{}); len(stamps) != p.beginnings() {
				t.Errorf("%d stamps for %d MCSPDUs", len(stamps), p.beginnings())
			}
		}
	})
}
