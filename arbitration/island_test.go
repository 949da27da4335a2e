package arbitration

import (
	"fmt"
	"strings"
	"testing"
)

func TestIslands(t *testing.T) {
	// A node is the letters of its protocols. A capital is a preference, and a
	// repeated letter a further node below.
	for name, c := range map[string]struct{ candidates, below, want string }{
		"one protocol for all":            {"ab", "ab b ab", "b b b"},
		"a tie goes to the first":         {"ab", "ab ab", "a a"},
		"a preference breaks it":          {"ab", "aB ab", "b b"},
		"more nodes outweigh preference":  {"ab", "aaB ab", "a a"},
		"a split":                         {"ab", "a ab b b", "a b b b"},
		"the widest is not always needed": {"abc", "ab ab ac ac b c", "b b c c b c"},
		"no candidate":                    {"a", "a b", "a "},
	} {
		var candidates []ProtocolID
		for _, r := range c.candidates {
			candidates = append(candidates, ProtocolID(r))
		}
		var below [][]Support
		for node := range strings.FieldsSeq(c.below) {
			var menu []Support
			for _, r := range node {
				id := strings.ToLower(string(r))
				s := Support{ID: ProtocolID(id), Nodes: 1}
				if id != string(r) {
					s.Preference = 1
				}
				menu = append(menu, s)
			}
			below = append(below, menu)
		}
		if got := fmt.Sprint(Islands(candidates, below)); got != "["+c.want+"]" {
			t.Errorf("%s: got %s, want [%s]", name, got, c.want)
		}
	}
}

func ExampleIslands() {
	fmt.Println(Islands([]ProtocolID{"ipv4", "ipv6"}, [][]Support{
		{{ID: "ipv4", Nodes: 5}, {ID: "ipv6", Nodes: 1}},
		{{ID: "ipv6", Nodes: 1}},
	}))
	// Output: [ipv6 ipv6]
}
