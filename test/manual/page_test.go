package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// rows returns the cells of all the tables in a page of docs/, without their headings.
func rows(t *testing.T, page string, columns int) [][]string {
	t.Helper()
	var all [][]string
	for line := range strings.Lines(read(t, filepath.Join(root, "docs", page))) {
		switch {
		case strings.HasPrefix(line, "|---"):
			all = all[:len(all)-1]
		case strings.HasPrefix(line, "|"):
			cells := strings.Split(strings.TrimSpace(line), "|")
			if len(cells) != columns+2 {
				t.Fatalf("%s: want %d cells in %s", page, columns, line)
			}
			for i := range cells {
				cells[i] = strings.TrimSpace(cells[i])
			}
			all = append(all, cells[1:columns+1])
		}
	}
	if len(all) == 0 {
		t.Fatalf("%s has no table", page)
	}
	return all
}

// captures returns the first group of each match of a pattern.
func captures(text, pattern string) []string {
	var all []string
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, match[1])
	}
	return all
}

func codeSpans(text string) []string { return captures(text, "`([^`]+)`") }

// anchors returns the fragments by which a page's headings can be linked to.
func anchors(page string) []string {
	punctuation := regexp.MustCompile(`[^\w -]`)
	var all []string
	for _, heading := range captures(page, `(?m)^#+ (.*)`) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading), "")
		all = append(all, strings.ReplaceAll(words, " ", "-"))
	}
	return all
}

func TestLinksLeadSomewhere(t *testing.T) {
	pages, err := filepath.Glob(root + "/docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range append(pages, root+"/README.md", root+"/CONTRIBUTING.md") {
		for _, link := range captures(read(t, page), `\]\(([^):\s]+)\)`) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s: %v", page, link, err)
			} else if anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s links to %s, and there is no such heading", page, link)
			}
		}
	}
}
