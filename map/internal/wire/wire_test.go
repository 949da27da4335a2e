package wire

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mappdu"
	"github.com/mapgw/mapgw/internal/codec/mcspdu"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

func decode(t *testing.T, framed []byte) mappdu.PDU {
	t.Helper()
	p, err := mappdu.Decode(framed[x224.HeaderLen:])
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestPackAndAssemble(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		v := mcspdu.Version(1 + r.IntN(3))
		d := mcspdu.Data{Uniform: r.IntN(2) == 0, Indication: r.IntN(2) == 0, Initiator: 1234, Channel: 7, Priority: mcspdu.PriorityLow}
		flow := FlowOf(&d, mcspdu.PriorityHigh) // in a domain of two priorities
		if !d.Uniform && r.IntN(2) == 0 {
			flow = flow.ByProxy(d.Initiator * mcspdu.UserID(r.IntN(2)))
		}
		var pdus, got [][]byte
		largest := 1 << r.IntN(14)
		for range 1 + r.IntN(300) {
			d.UserData = bytes.Repeat([]byte{byte(r.Uint32())}, r.IntN(largest))
			pdus = append(pdus, mcspdu.AppendData(nil, v, &d))
		}
		packer, assembler := Packer{Size: 128 + r.IntN(1<<(r.IntN(14)+1)-1)}, Assembler{Max: 1 << 14}
		packer.Size = min(packer.Size, MaxPDU)
		want := uint16(65500)
		barrier := Barrier(r.IntN(2))
		_, packets, frame := packer.Data(Load{Flow: flow, Frame: want, PDUs: pdus, Barrier: barrier})
		for i, packet := range packets {
			p := decode(t, packet.Framed).(*mappdu.Data)
			if n := len(packet.PDU()); n > packer.Size || n < packer.Size-3 && i < len(packets)-1 && len(p.Frames) < maxFrames {
				t.Fatalf("packet %d of %d has %d octets of %d", i, len(packets), n, packer.Size)
			}
			if id, err := Identify(p, v, 2, flow.Sender == 0); id != flow || err != nil || p.Descriptor.Value.Sequence != want {
				t.Fatalf("frame %d of %+v, %v; want %d of %+v", p.Descriptor.Value.Sequence, id, err, want, flow)
			}
			if compressed := !p.Descriptor.Value.Flow.Present; compressed != (p.Frames[0].First && !flow.Proxy()) {
				t.Fatalf("compressed: %v, for %+v", compressed, flow)
			}
			var received Received
			if _, err := received.Decode(packet.PDU()); received.Barrier != barrier || err != nil {
				t.Fatalf("packet %d names barrier %d, %v; want %d", i, received.Barrier, err, barrier)
			}
			barrier = NoBarrier
			want += uint16(len(p.Frames))
			var err error
			if got, err = assembler.Add(got, p.Frames); err != nil {
				t.Fatal(err)
			}
		}
		if !slices.EqualFunc(got, pdus, bytes.Equal) || frame != want {
			t.Fatalf("%d PDUs came of %d, and the next frame is %d, not %d", len(got), len(pdus), frame, want)
		}
	}
}

// One short packet in a run costs a system call's worth of work at every node.
func TestExactPacketsAreFull(t *testing.T) {
	d := mcspdu.Data{Initiator: 1234, Channel: 7, Begin: true, End: true}
	packets, short := 0, 0
	for size := 8; size < 400; size++ {
		d.UserData = bytes.Repeat([]byte{byte(size)}, size)
		pdus := slices.Repeat([][]byte{mcspdu.AppendData(nil, mcspdu.Version3, &d)}, 2000)
		packer, assembler := Packer{Size: 1428, Exact: true}, Assembler{Max: 1 << 14}
		framed, packed, _ := packer.Data(Load{Flow: FlowOf(&d, 0), PDUs: pdus})
		var got [][]byte
		for i, packet := range packed {
			if packets++; len(packet.PDU()) != packer.Size && i < len(packed)-1 {
				short++
			}
			var err error
			if got, err = assembler.Add(got, decode(t, packet.Framed).(*mappdu.Data).Frames); err != nil {
				t.Fatal(err)
			}
		}
		if !slices.EqualFunc(got, pdus, bytes.Equal) || &framed[0] != &packed[0].Framed[0] {
			t.Fatalf("messages of %d octets have changed, or outgrown their buffer", size)
		}
	}
	if short > 0 {
		t.Errorf("%d of %d packets are short", short, packets)
	}
}

func TestALastPDUThatFitsStaysWhole(t *testing.T) {
	d := mcspdu.Data{Initiator: 1234, Channel: 7, Begin: true, End: true}
	for size := 1400; size < 1420; size++ {
		d.UserData = make([]byte, size)
		pdus := [][]byte{mcspdu.AppendData(nil, mcspdu.Version3, &d)}
		exact, _, _ := (&Packer{Size: 1428, Exact: true}).Data(Load{Flow: FlowOf(&d, 0), PDUs: pdus})
		if plain, _, _ := (&Packer{Size: 1428}).Data(Load{Flow: FlowOf(&d, 0), PDUs: pdus}); !bytes.Equal(exact, plain) {
			t.Errorf("a message of %d octets takes %d, not %d", size, len(exact), len(plain))
		}
	}
}

func TestAcksBypassTheGeneralCodecAlike(t *testing.T) {
	for _, n := range []int{0, 1, 9, 10, MaxAcks} {
		as := slices.Repeat(Acks{{Leg: 3, Packet: 1 << 40, Paths: Paths{Multicast: true, Direct: true}}}, n)
		framed := as.Framed()
		if want := Framed(as.PDU()); !bytes.Equal(framed, want) {
			t.Fatalf("%d acks are %x, want %x", n, framed, want)
		}
		pdu := framed[x224.HeaderLen:]
		if got, ok := CutAcks(nil, pdu); !ok || !slices.Equal(got, as) {
			t.Errorf("%d acks came back as %v, %t", n, got, ok)
		}
		for _, other := range [][]byte{pdu[:len(pdu)-1], append(pdu, 0), Framed(End{Leg: 1}.PDU())[x224.HeaderLen:]} {
			if _, ok := CutAcks(nil, other); ok {
				t.Errorf("%x was taken for acks", other)
			}
		}
	}
}

func TestAssembler(t *testing.T) {
	// A frame is written as its data, with [ if it is first and ] if it is last. A dash is a gap.
	for in, want := range map[string]string{
		"[a b c] [d]":   "abc d",
		"b c] [d]":      "d",
		"[a - c] [d e]": "de",
		"[a [b]":        "an MCSPDU begins before the last has ended",
		"[a] b]":        "a segment continues no MCSPDU",
		"[abc de]":      "an MCSPDU exceeds 4 octets",
	} {
		a := Assembler{Max: 4}
		var pdus [][]byte
		for _, f := range bytes.Fields([]byte(in)) {
			var err error
			if string(f) == "-" {
				a.Gap()
			} else if pdus, err = a.Add(pdus, []mappdu.Frame{{First: f[0] == '[', Last: f[len(f)-1] == ']', UserData: bytes.Trim(f, "[]")}}); err != nil {
				pdus = [][]byte{[]byte(err.Error())}
			}
		}
		if got := string(bytes.Join(pdus, []byte(" "))); got != want {
			t.Errorf("%s: got %q, want %q", in, got, want)
		}
	}
}

// extensions pairs each with its octets, which older gateways depend on.
var extensions = []struct {
	x      Extension
	octets string
}{
	{
		Start{Leg: 1, Position: Position{2, 3}, Stream: 4, Flow: Flow{5, 1030, true, 2, mappdu.DataProxy}, Size: 1428},
		"\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x02\x00\x03" + "\x00\x00\x00\x00\x00\x00\x00\x04" + "\x04\x06\x00\x05\x02\x05" + "\x05\x94",
	},
	{End{9}, "\x00\x00\x00\x09"},
	{Acks{{Leg: 1, Packet: 2, Paths: Paths{Unicast: true, Direct: true}}}, "\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x02\x09"},
	{Acks{{Packet: 2, Excuse: true, Alone: true}}, "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x30"},
	{
		Start{Leg: 1, Flow: Flow{Channel: 5, Sender: 1030}, Size: 1428, Permitted: BarrierAt(7), AsksProxy: true, ByProxy: true},
		"\x00\x00\x00\x01" + strings.Repeat("\x00", 18) + "\x04\x06\x00\x05\x00\x18" + "\x05\x94" + "\x00\x00\x00\x00\x00\x00\x00\x07",
	},
	{
		Order{
			Priority: 2, BehindAll: true, Fences: []Fence{{3, 4}},
			Permits: []Permit{{5, BarrierAt(6), 7}, {8, BarrierAt(9), 10}}, Turns: []byte{0, 1, 0},
		},
		"\x02\x01\x01\x02" + "\x00\x00\x00\x00\x00\x00\x00\x03\x00\x00\x00\x00\x00\x00\x00\x04" +
			"\x00\x00\x00\x05\x00\x00\x00\x00\x00\x00\x00\x06\x00\x00\x00\x07" +
			"\x00\x00\x00\x08\x00\x00\x00\x00\x00\x00\x00\x09\x00\x00\x00\x0a" + "\x00\x01\x00",
	},
	{
		Start{Leg: 1, Flow: Flow{Channel: 5, Sender: 1030}, Size: 1428, Permitted: BarrierAt(7), Stamp: mcspdu.Stamp{Sent: 8, Ordered: 9}},
		"\x00\x00\x00\x01" + strings.Repeat("\x00", 18) + "\x04\x06\x00\x05\x00\x20" + "\x05\x94" +
			"\x00\x00\x00\x00\x00\x00\x00\x08\x00\x00\x00\x00\x00\x00\x00\x09" + "\x00\x00\x00\x00\x00\x00\x00\x07",
	},
	{Acks{{Leg: 1, Packet: 2, Final: true}}, "\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x02\x40"},
	{Acks{}, ""},
	{Source{1, netip.MustParseAddr("192.0.2.1")}, "\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff\xc0\x00\x02\x01"},
	{Bulletin("hello"), "hello"},
}

func TestExtensions(t *testing.T) {
	for _, e := range extensions {
		p := decode(t, Framed(e.x.PDU())).(*mappdu.NonStandard)
		got, err := ParseExtension(p)
		if string(p.Data.Data) != e.octets || err != nil || !reflect.DeepEqual(got, e.x) {
			t.Errorf("%+v became %x, and then %+v, %v", e.x, p.Data.Data, got, err)
		}
	}
	if x, err := ParseExtension(&mappdu.NonStandard{}); x != nil || err != nil {
		t.Errorf("someone else's PDU: %v, %v", x, err)
	}
}

func TestGroupAnnouncement(t *testing.T) {
	for addr, nsap := range map[string]string{
		"239.192.0.1:1504": "\x35\x00\x01\xef\xc0\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00",
		"[ff15::1]:1504":   "\x35\x00\x00\xff\x15\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x00",
	} {
		g := Assignment{Metachannel{Channel: 7, High: 1, Low: 2}, Group{ID: 77, Address: netip.MustParseAddrPort(addr)}, true}
		p := decode(t, Framed(g.Request())).(*mappdu.AddGroupRequest)
		if got, err := AssignmentOf(p); got != g || err != nil || string(p.Group.NSAP) != nsap {
			t.Errorf("%v became %x, and then %v, %v", g, p.Group.NSAP, got, err)
		}
	}
	if _, err := AssignmentOf(Assignment{Group: Group{Address: netip.MustParseAddrPort("192.0.2.1:1504")}}.Request()); err == nil {
		t.Error("a host's address passed for a group")
	}
}

func TestLargestOrderFitsInAPDU(t *testing.T) {
	o := Order{Fences: make([]Fence, MaxFences), Permits: make([]Permit, MaxPermits), Turns: make([]byte, MaxTurns)}
	if n := len(Framed(o.PDU())) - x224.HeaderLen; n > MaxPDU {
		t.Errorf("it has %d octets", n)
	}
}

func FuzzExtension(f *testing.F) {
	for i, e := range extensions {
		f.Add(uint(i), []byte(e.octets))
	}
	f.Fuzz(func(t *testing.T, kind uint, octets []byte) {
		p := extensions[kind%uint(len(extensions))].x.PDU()
		p.Data.Data = octets
		if x, err := ParseExtension(p); err == nil {
			if again, err := ParseExtension(x.PDU()); err != nil || len(octets) > 0 && !reflect.DeepEqual(again, x) {
				t.Errorf("%+v became %+v, %v", x, again, err)
			}
		}
	})
}
