package engine

import (
	"bytes"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// FuzzReassembly checks that segments in any order give only messages that were sent,
// and that memory follows what has arrived rather than what was announced.
func FuzzReassembly(f *testing.F) {
	f.Add([]byte{0x04, 100, 0, 0x15, 10, 255, 0x08, 100, 0, 0x01, 250, 0, 0x0c, 1, 0, 0xe1, 0, 0})
	f.Fuzz(func(t *testing.T, script []byte) {
		s := assembler{limit: 600}
		sent := map[mcspdu.UserID][]byte{}
		for i := 0; i+3 <= len(script); i += 3 {
			flags := script[i]
			p := &mcspdu.Data{
				Initiator: mcspdu.MinDynamicID + mcspdu.UserID(flags&3), Channel: 7, Begin: flags&4 != 0, End: flags&8 != 0,
				UserData: bytes.Repeat([]byte{byte(i)}, int(script[i+1])),
			}
			if flags&16 != 0 {
				p.Extra = &mcspdu.DataExtra{HasTotalDataSize: true, TotalDataSize: 3 * int64(script[i+2])}
			}
			if p.Begin {
				sent[p.Initiator] = nil
			}
			sent[p.Initiator] = append(sent[p.Initiator], p.UserData...)
			var d Delivery
			done := s.add(p, &d)
			if got := d.Data; done && d.Excess == nil && (!p.End || len(got) > s.limit || !slices.Equal(got, sent[p.Initiator])) {
				t.Fatalf("delivered %x, of %x", got, sent[p.Initiator])
			}
			for _, m := range s.partials {
				if cap(m.data) > min(4*len(m.data), s.limit) {
					t.Fatalf("%d octets are allocated for %d", cap(m.data), len(m.data))
				}
			}
			if flags>>5 == 7 {
				s.orphan([]mcspdu.UserID{p.Initiator})
			}
		}
		s.forget(7)
		if s.held != 0 {
			t.Errorf("%d octets are still charged", s.held)
		}
	})
}
