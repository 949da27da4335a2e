package engine

import (
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

func TestUnfinishedMessagesAreBounded(t *testing.T) {
	const size = 1 << 20
	s := assembler{limit: 2 * size}
	begin := func(sender mcspdu.UserID) bool {
		var d Delivery
		ok := s.add(&mcspdu.Data{Initiator: sender, Begin: true, UserData: make([]byte, size)}, &d)
		return !ok || d.Excess == nil
	}
	sender := mcspdu.UserID(1001)
	for begin(sender) {
		sender++
		if s.held > minAssembly {
			t.Fatalf("%d octets are held", s.held)
		}
	}
	if len(s.partials) != minAssembly/size-1 {
		t.Errorf("only %d messages had room", len(s.partials))
	}
	s.orphan([]mcspdu.UserID{1001})
	if !begin(sender) {
		t.Error("a detached user's message did not make way")
	}
	s.forget(0)
	if s.held != 0 || len(s.partials) != 0 {
		t.Errorf("%d octets remain after leaving", s.held)
	}
}

func TestMessageWithAGapIsNotDelivered(t *testing.T) {
	s := assembler{limit: 100}
	s.add(&mcspdu.Data{Begin: true, UserData: []byte("ab"), Extra: &mcspdu.DataExtra{TotalDataSize: 6, HasTotalDataSize: true}}, new(Delivery))
	if d := new(Delivery); s.add(&mcspdu.Data{End: true, UserData: []byte("ef")}, d) {
		t.Errorf("got %q", d.Data)
	}
}
