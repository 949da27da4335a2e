//go:build interop

package interop

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

const alerts = "../../packaging/prometheus/alerts"

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEachAlertFiresForItsCauseAlone(t *testing.T) {
	output(t, "promtool", "check", "rules", "--lint-fatal", alerts+".yml")
	output(t, "promtool", "test", "rules", alerts+"_test.yml")
	tests := readText(t, alerts+"_test.yml")
	for _, alert := range regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(readText(t, alerts+".yml"), -1) {
		if !strings.Contains(tests, "alertname: "+alert[1]+"\n") {
			t.Errorf("%s has no test", alert[1])
		}
	}
}

// The tests of package admin hold the manual to what a gateway exports.
func TestAlertsUseOnlyWhatTheManualLists(t *testing.T) {
	rules, manual := readText(t, alerts+".yml"), readText(t, "../../docs/monitoring.md")
	for _, match := range regexp.MustCompile(`(mapgw_\w+)|check[=!~]+"(.*?)"|alert: (\w+)`).FindAllStringSubmatch(rules, -1) {
		for name := range strings.SplitSeq(strings.Join(match[1:], ""), "|") {
			if !regexp.MustCompile("`" + name + "[`{]").MatchString(manual) {
				t.Errorf("the manual has no %s", name)
			}
		}
	}
}
