package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/testbed/release"
)

// releaseOf gives, for a contender built from the working tree, the same one built from the latest release.
var releaseOf = map[string]string{mapgw: released, keyed: releasedKeyed}

// program is the build of mapgw that takes this turn.
func (t *trial) program() rig.Program {
	if t.contender == released || t.contender == releasedKeyed {
		return rig.Program(release.Latest().Binary())
	}
	return rig.UnderTest
}

// compared returns those of the case's contenders that are one of a pair of today's and the release's.
func (s scenario) compared() []string {
	var names []string
	for _, name := range s.contenders {
		if slices.Contains(s.contenders, releaseOf[name]) {
			names = append(names, name, releaseOf[name])
		}
	}
	return names
}

// A ratio is one figure of today's program beside the release's.
type ratio struct {
	today, release entry
	metric         metric
}

// ratios lists the figures that were measured for both.
func ratios(r results) []ratio {
	var all []ratio
	for _, s := range scenarios {
		for _, name := range s.contenders {
			today := entry{s.name, name, audience}
			old := entry{s.name, releaseOf[name], audience}
			if len(r[today]) == 0 || len(r[old]) == 0 {
				continue
			}
			for _, m := range r[today][0].metrics() {
				all = append(all, ratio{today, old, m})
			}
		}
	}
	return all
}

// ratioTable is empty unless the release has run. It gives each side's range, which
// tells a real difference from noise.
func ratioTable(r results) string {
	all := ratios(r)
	if len(all) == 0 {
		return ""
	}
	var b strings.Builder
	fmt.Fprintf(&b, "| Case | Program | Figure | Today (range) | Release %s (range) | Today / release |\n", release.Latest())
	b.WriteString("|---|---|---|---|---|---|\n")
	for _, x := range all {
		spread := func(e entry) string {
			return fmt.Sprintf("%s (%s to %s)", number(r.median(e, x.metric)), number(r.quantile(e, x.metric, 0)), number(r.quantile(e, x.metric, 1)))
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %s | %.3f |\n", x.today.scenario, x.today.contender, units[x.metric],
			spread(x.today), spread(x.release), r.median(x.today, x.metric)/r.median(x.release, x.metric))
	}
	return b.String()
}
