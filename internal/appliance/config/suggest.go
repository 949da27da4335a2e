package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

func allTables() []table {
	c := Default()
	tables := append(c.tables(), c.domainTable(new(Domain)))
	for _, kind := range serviceKinds {
		tables = append(tables, c.serviceTable(new(newService(kind))))
	}
	return tables
}

// suggest advises on an unknown key that was found under the given header.
func suggest(header, name string) string {
	var here, elsewhere []string
	for _, t := range allTables() {
		if header == "" && t.name != "" {
			here = append(here, t.name)
		}
		for _, s := range t.settings {
			if t.name == header {
				here = append(here, s.name)
			} else if s.name == name {
				elsewhere = append(elsewhere, t.place())
			}
		}
	}
	if len(elsewhere) > 0 {
		return "it belongs " + strings.Join(elsewhere, " or ")
	}
	name = strings.ToLower(name)
	nearest := slices.MinFunc(here, func(a, b string) int {
		return cmp.Compare(unlikeness(name, a), unlikeness(name, b))
	})
	return fmt.Sprintf("the nearest valid key is %q", nearest)
}

func (t table) header() string {
	if t.repeats {
		return "[[" + t.name + "]]"
	}
	return "[" + t.name + "]"
}

func (t table) place() string {
	if t.name == "" {
		return "above the first table"
	}
	return "under " + t.header()
}

// Alike reports whether one name could be a slip for the other.
func Alike(a, b string) bool {
	const mostUnlike = 0.34
	return unlikeness(strings.ToLower(a), strings.ToLower(b)) <= mostUnlike
}

// unlikeness is the Levenshtein distance as a share of the longer word, so that a
// short key is not near to everything.
func unlikeness(a, b string) float64 {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			above := row[j+1]
			row[j+1] = min(diagonal, row[j]+1, above+1)
			diagonal = above
		}
	}
	return float64(row[len(b)]) / float64(max(len(a), len(b)))
}
