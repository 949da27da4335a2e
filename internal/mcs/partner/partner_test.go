package partner

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

const smallestPDU = 1056

func item(text string, sender mcspdu.UserID, channel mcspdu.ChannelID, uniform bool, stamp mcspdu.Stamp) Item {
	d := mcspdu.Data{Uniform: uniform, Initiator: sender, Channel: channel, Begin: true, End: true, UserData: []byte(text)}
	return Item{Stamp: stamp, PDU: mcspdu.AppendData(nil, mcspdu.Version3, &d)}
}

func plain(text string, sender mcspdu.UserID, sent mcspdu.Tick) Item {
	return item(text, sender, 1, false, mcspdu.Stamp{Sent: sent})
}

func uniform(text string, sender mcspdu.UserID, channel mcspdu.ChannelID, sent, ordered mcspdu.Tick) Item {
	return item(text, sender, channel, true, mcspdu.Stamp{Sent: sent, Ordered: ordered})
}

func TestReportsCombine(t *testing.T) {
	const ann, bob = 1001, 1002
	for name, c := range map[string]struct {
		reports []*Report
		want    string
	}{
		"an answer follows its question": {
			[]*Report{{Items: []Item{plain("answer", bob, 8)}}, {Items: []Item{plain("question", ann, 7)}}},
			"question answer",
		},
		"the top's order stands, and the rest follows": {
			[]*Report{
				{Clock: 30, Items: []Item{uniform("a", ann, 1, 1, 0), uniform("c", ann, 1, 2, 0)}},
				{Items: []Item{uniform("b", bob, 1, 5, 20), uniform("a", ann, 1, 1, 21)}},
			},
			"b a c",
		},
		"one that no survivor has had goes before its sender's next": {
			[]*Report{
				{Clock: 30, Items: []Item{uniform("a", ann, 1, 1, 0), uniform("b", ann, 2, 2, 0)}},
				{Items: []Item{uniform("b", ann, 2, 2, 21), uniform("c", bob, 2, 3, 22)}},
			},
			"a b c",
		},
		"what is settled is not ordered again": {
			[]*Report{
				{Items: []Item{uniform("a", ann, 1, 1, 0), uniform("b", ann, 1, 2, 0)}},
				{Settled: []Mark{{Stream{Sender: ann, Channel: 1, Uniform: true}, 1}}},
			},
			"b",
		},
		"a stable detach ends its user's data": {
			[]*Report{
				{Items: []Item{plain("old", ann, 1), plain("new", ann, 9)}, Journal: Journal{Entries: []*Entry{{At: 5, Detached: []mcspdu.UserID{ann}}}}},
				{Journal: Journal{Stable: 5}},
			},
			"new",
		},
	} {
		t.Run(name, func(t *testing.T) {
			var texts []string
			for _, it := range combine(c.reports, mcspdu.NumPriorities, false).Items {
				var d mcspdu.Data
				if _, err := mcspdu.DecodeData(mcspdu.Version3, it.PDU, &d); err != nil {
					t.Fatal(err)
				}
				texts = append(texts, string(d.UserData))
			}
			if got := strings.Join(texts, " "); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestOrphansCallInOneDirection(t *testing.T) {
	roster := NewRoster(nil, nil, nil)
	for id, parent := range []ID{0, 1, 1, 2, 2, 3} {
		roster.Members = append(roster.Members, Member{ID: ID(id + 1), Parent: parent, Address: "gateway"})
	}
	roster.Members = append(roster.Members, Member{ID: 7, Parent: 1})
	for orphan, want := range map[ID]string{2: "[]", 3: "[2]", 5: "[1 3 4]", 6: "[1 2 4 5]", 7: "[2 3 4 5 6]"} {
		var ids []ID
		for _, m := range roster.Parents(orphan, nil) {
			ids = append(ids, m.ID)
		}
		if got := fmt.Sprint(ids); got != want {
			t.Errorf("orphan %d calls %s, want %s", orphan, got, want)
		}
	}
}

func join(pieces []mcspdu.PDU, limit int) (n *Note, err error) {
	var j Joiner
	for _, p := range pieces {
		piece, _ := p.(*mcspdu.NonStandard)
		n, err = j.Add(piece, limit)
		if err != nil {
			return nil, err
		}
	}
	return n, nil
}

func TestLongNoteCrossesInPieces(t *testing.T) {
	large := plain(strings.Repeat("x", 1000), 1001, 3)
	large.Admitted = true
	sent := &Note{Replay: &Replay{Round: RoundID{1 << 63, 2}, Entries: []*Entry{{At: 4}}, Items: slices.Repeat([]Item{large}, 5)}}
	pieces := sent.Pieces(smallestPDU)
	for _, p := range pieces {
		if octets, err := mcspdu.Append(nil, mcspdu.Version3, p); err != nil || len(octets) > smallestPDU {
			t.Fatalf("a piece has %d octets: %v", len(octets), err)
		}
	}
	if got, err := join(pieces, 1<<20); err != nil || !reflect.DeepEqual(got, sent) {
		t.Errorf("got %+v: %v", got, err)
	}
	if _, err := join(pieces, 4000); err == nil {
		t.Error("a note over the limit was taken")
	}
}

func FuzzNote(f *testing.F) {
	note := Note{Report: &Report{Journal: Journal{Entries: []*Entry{{At: 1}}}, Items: []Item{uniform("a", 1001, 1, 1, 0)}}}
	piece, _ := note.Pieces(smallestPDU)[0].(*mcspdu.NonStandard)
	f.Add(piece.Data.Data[1:])
	f.Fuzz(func(t *testing.T, octets []byte) {
		n, err := parse(octets)
		if err != nil {
			return
		}
		if _, err := join(n.Pieces(smallestPDU), 1<<30); err != nil {
			t.Errorf("a note that was read cannot be passed on: %v", err)
		}
		if n.Report != nil {
			combine([]*Report{n.Report}, mcspdu.NumPriorities, false)
		}
	})
}
