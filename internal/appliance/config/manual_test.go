package config

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func manual(t *testing.T) string {
	t.Helper()
	b, err := os.ReadFile("../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func TestManualListsEveryKeyAndDefault(t *testing.T) {
	row := regexp.MustCompile("(?m)^\\| `(\\w+)` \\| (.*?) \\|")
	for _, table := range allTables() {
		heading := "`" + table.header() + "`"
		if table.name == "" {
			heading = "Top level"
		}
		_, section, _ := strings.Cut(manual(t), "\n## "+heading+"\n")
		section, _, _ = strings.Cut(section, "\n## ")
		rows := row.FindAllStringSubmatch(section, -1)
		if len(rows) != len(table.settings) {
			t.Errorf("%s lists %d keys, want %d", heading, len(rows), len(table.settings))
		}
		for _, s := range table.settings {
			i := slices.IndexFunc(rows, func(row []string) bool { return row[1] == s.name })
			if i < 0 {
				t.Errorf("%s lacks %s", heading, s.name)
				continue
			}
			// A default in words stands for an unset value, or for a name.
			got := rows[i][2]
			v := s.value.get()
			inWords := v == nil || s.name == "name"
			if inWords == strings.HasPrefix(got, "`") || (!inWords && got != fmt.Sprintf("`%#v`", v)) {
				t.Errorf("%s gives %s the default %s, want %#v", heading, s.name, got, v)
			}
		}
	}
}

func TestManualExamplesAreValid(t *testing.T) {
	examples := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(manual(t), -1)
	if len(examples) == 0 {
		t.Fatal("found no example")
	}
	for _, example := range examples {
		mustParse(t, example[1])
	}
}

func TestManualQuotesRealErrors(t *testing.T) {
	_, err := Parse("gw.toml", []byte("\n\n[multicast]\niface = 'lo'\n\n\n[[domain]]\nname = 'a'\npriorities = 5"))
	if err == nil || !strings.Contains(manual(t), err.Error()) {
		t.Errorf("the manual lacks:\n%v", err)
	}
}
