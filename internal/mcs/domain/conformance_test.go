package domain

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestConformanceNamesRealTests keeps docs/conformance.md honest.
func TestConformanceNamesRealTests(t *testing.T) {
	const root = "../../.."
	doc, err := os.ReadFile(filepath.Join(root, "docs/conformance.md"))
	must(t, err)
	// A name is `Test...`, `package.Test...` or `script.txt`.
	tests := regexp.MustCompile("`(?:([\\w/]+)\\.)?((?:Test|Fuzz)[A-Z]\\w*)[^`]*`").FindAllStringSubmatch(string(doc), -1)
	scripts := regexp.MustCompile("`(\\w+\\.txt)`").FindAllStringSubmatch(string(doc), -1)
	if len(tests) == 0 || len(scripts) == 0 {
		t.Fatal("the page names no tests")
	}
	for _, name := range scripts {
		if _, err := os.Stat(filepath.Join("testdata", name[1])); err != nil {
			t.Error(err)
		}
	}
	sources := map[string]string{}
	for _, name := range tests {
		pkg := name[1]
		if _, ok := sources[pkg]; !ok {
			dirs := []string{"."}
			if pkg != "" {
				dirs = []string{filepath.Join(root, pkg), filepath.Join(root, "map/internal", pkg)}
				grouped, err := filepath.Glob(filepath.Join(root, "internal/*", pkg))
				must(t, err)
				dirs = append(dirs, grouped...)
			}
			sources[pkg] = testSource(t, dirs)
		}
		if !strings.Contains(sources[pkg], "\nfunc "+name[2]+"(") {
			t.Errorf("there is no test %s; name one outside internal/mcs/domain with its folder, as in `mcs.TestTokens`", name[0])
		}
	}
}

func testSource(t *testing.T, dirs []string) string {
	var all strings.Builder
	for _, dir := range dirs {
		files, err := filepath.Glob(filepath.Join(dir, "*_test.go"))
		must(t, err)
		for _, file := range files {
			text, err := os.ReadFile(file)
			must(t, err)
			all.Write(text)
		}
	}
	return all.String()
}
