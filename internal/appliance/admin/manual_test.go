package admin

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/mcs"
)

// manual returns a section of docs/monitoring.md.
func manual(t *testing.T, heading string) string {
	t.Helper()
	text, err := os.ReadFile("../../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(text), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	return section
}

// matches returns each match's groups, joined by spaces.
func matches(text, pattern string) (all []string) {
	for _, m := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, strings.Join(m[1:], " "))
	}
	return all
}

func expectSame(t *testing.T, documented, actual []string) {
	t.Helper()
	for _, item := range actual {
		if !slices.Contains(documented, item) {
			t.Errorf("the manual lacks %s", item)
		}
	}
	for _, item := range documented {
		if !slices.Contains(actual, item) {
			t.Errorf("the manual has %s, and the gateway does not", item)
		}
	}
}

func TestManualListsTheRoutes(t *testing.T) {
	var routes []string
	for pattern := range NewServer(configFor(nil)).routes() {
		routes = append(routes, strings.TrimSuffix(pattern, "{$}"))
	}
	expectSame(t, matches(manual(t, "Routes"), "^\\| `([A-Z]+ [^`?]+)"), routes)
}

func TestManualShowsTheTables(t *testing.T) {
	if want := tables(t, sample(), false); !strings.Contains(manual(t, "Status"), want) {
		t.Errorf("the manual's example should be:\n%s", want)
	}
}

func TestManualListsTheMetrics(t *testing.T) {
	s := sample()
	text := get(t, NewServer(configFor(&s)), "/metrics", http.StatusOK)
	actual := map[string]bool{}
	for _, series := range matches(text, `^(mapgw_\S+) `) {
		actual[regexp.MustCompile(`="[^"]*"`).ReplaceAllString(series, "")] = true
	}
	if len(actual) != len(families) {
		t.Errorf("the sample has %d of %d metrics", len(actual), len(families))
	}
	expectSame(t, matches(manual(t, "Metrics"), "`(mapgw_[^`]+)`"), slices.Collect(maps.Keys(actual)))
}

// fields lists those of each object in v, as "path field".
func fields(path string, v any) (all []string) {
	switch v := v.(type) {
	case []any:
		return fields(path+"[]", v[0])
	case map[string]any:
		for name, value := range v {
			all = append(append(all, fmt.Sprint(path, " ", name)), fields(path+"."+name, value)...)
		}
	}
	return all
}

func TestManualListsTheFields(t *testing.T) {
	s := sample()
	s.Problems = []string{"a"}
	s.Keys = []string{"b"}
	s.Missing = []Absentee{{"f", s.Cluster[0].Address.Addr(), noon, []string{"ops"}}}
	s.Domains[0].ChannelList = []mcs.ChannelStatus{{Peers: []string{"g"}}}
	s.Domains[0].ServerError = "h"
	s.Domains[0].Uplink = Uplink{UplinkDown, "c", "d"}
	s.Domains[0].Position.Error = "e"
	s.Domains[0].Dropped[0].User = 1007
	var status any
	if err := json.Unmarshal([]byte(get(t, NewServer(configFor(&s)), "/status", http.StatusOK)), &status); err != nil {
		t.Fatal(err)
	}
	var documented []string
	for _, row := range matches(manual(t, "JSON"), "^\\| `\\$(\\S*)` \\| (.*)") {
		path, rest, _ := strings.Cut(row, " ")
		for _, name := range matches(rest, "`(\\w+)`") {
			documented = append(documented, path+" "+name)
		}
	}
	expectSame(t, documented, fields("", status))
}

func TestManualListsTheChecks(t *testing.T) {
	source, err := os.ReadFile("health.go")
	if err != nil {
		t.Fatal(err)
	}
	expectSame(t, matches(manual(t, "Health"), "^\\| `(\\w+)`"), matches(string(source), `Check = "(\w+)"`))
}

func TestManualListsTheReasonsForAPath(t *testing.T) {
	files, err := filepath.Glob("../../../map/internal/island/*.go")
	if err != nil {
		t.Fatal(err)
	}
	var source string
	for _, name := range slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		source += string(text)
	}
	section := manual(t, "Log")
	expectSame(t, matches(section, "^\\| `([^`]+)`"), matches(source, `(?:(?:fallBack|enableUnicast|disableUnicast|setPath)\(now, [^"\n]*|const \w+Reason = )"([^":]+)`))
	for _, message := range matches(section, `msg="([^"]+)"`) {
		expect(t, source, `Log\.\w+\("`+message+`"`)
	}
}
