package mcspdu

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/asn/asntest"
	"github.com/mapgw/mapgw/internal/transport/x224"
)

func TestTranscripts(t *testing.T) {
	for _, client := range asntest.Clients {
		t.Run(client, func(t *testing.T) {
			var tsdus [][]byte
			for _, packet := range asntest.Transcript(t, client)[2:] {
				tsdus = append(tsdus, packet.Octets[x224.HeaderLen:])
			}

			p, err := DecodeConnect(tsdus[0])
			initial, ok := p.(*ConnectInitial)
			if !ok {
				t.Fatalf("first PDU is %v, %v", p, err)
			}
			if want := (DomainParameters{65535, 64535, 65535, 1, 0, 1, 65535, 2}); initial.Maximum != want {
				t.Errorf("maximum parameters are %v, want %v", initial.Maximum, want)
			}
			if want := (DomainParameters{34, 2, 0, 1, 0, 1, 65535, 2}); initial.Target != want {
				t.Errorf("target parameters are %v, want %v", initial.Target, want)
			}
			p, err = DecodeConnect(tsdus[1])
			if r, ok := p.(*ConnectResponse); !ok || r.Parameters != (DomainParameters{22, 3, 0, 1, 0, 1, 65528, 2}) {
				t.Fatalf("second PDU is %v, %v", p, err)
			}
			if b, err := AppendConnect(nil, p); err != nil || !bytes.Equal(b, tsdus[1]) {
				t.Errorf("Connect-Response encodes as %x, %v", b, err)
			}

			if _, ok := mustDecode(t, Version2, tsdus[2]).(*ErectDomainRequest); !ok {
				t.Error("third PDU is no ErectDomainRequest")
			}
			for _, tsdu := range tsdus[3:] {
				if b := mustEncode(t, Version2, mustDecode(t, Version2, tsdu)); !bytes.Equal(b, tsdu) {
					t.Errorf("%x encodes as %x", tsdu, b)
				}
				checkFastDecode(t, Version2, tsdu)
			}
		})
	}
}

func TestQuirksAreReadButNotRepeated(t *testing.T) {
	for _, c := range []struct {
		quirk, strict string
		want          PDU
	}{
		{"04 0001 0001", "04 0101 0101", &ErectDomainRequest{SubHeight: 1, SubInterval: 1}},
		{"64 0008 03eb 70 8001 61", "64 0008 03eb 70 01 61",
			&Data{Initiator: 1009, Channel: 1003, Priority: PriorityHigh, Begin: true, End: true, UserData: []byte("a")}},
	} {
		p := mustDecode(t, Version2, asntest.Hex(t, c.quirk))
		if b := mustEncode(t, Version2, p); !reflect.DeepEqual(p, c.want) || !bytes.Equal(b, asntest.Hex(t, c.strict)) {
			t.Errorf("%s decodes to %+v and encodes as %x", c.quirk, p, b)
		}
		checkFastDecode(t, Version2, asntest.Hex(t, c.quirk))
	}
}
