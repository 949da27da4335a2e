package domain

import (
	"slices"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

func TestPreferredIDsOverflowAndReturn(t *testing.T) {
	m := machine(Config{FirstID: 2000, LastID: 2004})
	must(t, m.PreferIDs(2002, 2003))
	m.Drop(above(t, m, mcspdu.Version2, nil).link) // which resets the machine
	p := below(t, m, mcspdu.Version2, nil)
	got := []userID{p.user(), p.user(), p.user(), p.user()}
	p.say(&mcspdu.DetachUserRequest{Users: []userID{2003}})
	got = append(got, p.user(), p.user(), p.user())
	if want := []userID{2002, 2003, 2004, 2000, 2001, 2003, 0}; !slices.Equal(got, want) {
		t.Errorf("got ids %v, want %v", got, want)
	}
	for _, bad := range [][2]channelID{{1999, 2001}, {2003, 2005}, {2003, 2002}} {
		if m.PreferIDs(bad[0], bad[1]) == nil {
			t.Errorf("ids %v were accepted", bad)
		}
	}
}

func TestPendingAttachesAreBoundedForEachLink(t *testing.T) {
	m := machine(Config{MaxPending: 2})
	up := above(t, m, mcspdu.Version2, nil)
	greedy, other := below(t, m, mcspdu.Version2, nil), below(t, m, mcspdu.Version2, nil)
	attach := &mcspdu.AttachUserRequest{}
	greedy.say(attach, attach, attach)
	other.say(attach)
	if got := one[*mcspdu.AttachUserConfirm](greedy).Result; got != mcspdu.ResultTooManyUsers {
		t.Errorf("the third request got %v", got)
	}
	if got := len(take[*mcspdu.AttachUserRequest](up)); got != 3 {
		t.Errorf("%d requests went up, want two and the other link's", got)
	}
}
