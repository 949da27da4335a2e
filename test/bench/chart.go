package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart's measures, in pixels.
const (
	chartWidth = 840
	barLeft    = 270
	barLongest = 490
	rowHeight  = 22
)

// chart draws goodput as bars, in a panel with its own scale for each case that compares programs.
func chart(r results) string {
	var b strings.Builder
	y := 0
	for _, s := range scenarios {
		if !slices.Contains([]string{caseLAN, caseFile, caseSenders, caseClean, caseLoss, caseLossTCP, caseSmall}, s.name) {
			continue
		}
		rate := func(name string) float64 { return r.median(entry{s.name, name, audience}, goodput) }
		ran := slices.DeleteFunc(slices.Clone(s.contenders), func(name string) bool { return !(rate(name) > 0) })
		if len(ran) == 0 {
			continue
		}
		most := 0.0
		for _, name := range ran {
			most = max(most, rate(name))
		}
		y += rowHeight + 10
		fmt.Fprintf(&b, `<text x="12" y="%d" font-weight="bold">%s: MB/s at the slowest of %d receivers</text>`+"\n", y, html.EscapeString(s.title), audience)
		for _, name := range ran {
			y += rowHeight
			length := barLongest * rate(name) / most
			fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s</text>`, barLeft-8, y, html.EscapeString(s.programTitle(name)))
			fmt.Fprintf(&b, `<rect x="%d" y="%d" width="%.1f" height="16" fill="%s"/>`, barLeft, y-13, length, barColour(name))
			fmt.Fprintf(&b, `<text x="%.1f" y="%d">%.1f</text>`+"\n", barLeft+length+6, y, rate(name))
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%%" height="100%%" fill="#fff"/>
%[3]s</svg>
`, chartWidth, y+rowHeight, b.String())
}

// barColour makes the deployed shape stand out most, and the ceilings least.
func barColour(name string) string {
	switch name {
	case deployed, deployedKeyed, files, onePlain, allPlain, oneUniform, allUniform:
		return "#0969da"
	case mapgw, keyed:
		return "#80b8f5"
	}
	if contenders[name].raw != nil {
		return "#d0d7de"
	}
	return "#8c959f"
}
