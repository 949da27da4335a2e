package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
	"github.com/mapgw/mapgw/internal/testbed/release"
)

// releaseOf gives, for a contender built from the working tree, the same one built from the latest release.
var releaseOf = map[string]string{deployed: releasedDeployed, files: releasedFiles, mapgw: released, keyed: releasedKeyed}

// program is the build of mapgw that takes this turn.
func (t *trial) program() rig.Program {
	if slices.Contains(slices.Collect(maps.Values(releaseOf)), t.contender) {
		return rig.Program(cmp.Or(t.options.baseline, release.Latest().Binary()))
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
			count := slices.Max(s.sizes())
			today := entry{s.name, name, count}
			old := entry{s.name, releaseOf[name], count}
			if len(r[today]) == 0 || len(r[old]) == 0 {
				continue
			}
			for _, m := range r[today][0].metrics() {
				isPart := slices.Contains([]metric{senderUser, senderSystem, receiverUser, receiverSystem}, m)
				if !isPart {
					all = append(all, ratio{today, old, m})
				}
			}
		}
	}
	return all
}

// ratioTable is empty unless the release has run. It gives each side's range, which
// tells a real difference from noise.
func ratioTable(r results, o options) string {
	all := ratios(r)
	if len(all) == 0 {
		return ""
	}
	var b strings.Builder
	fmt.Fprintf(&b, "| Case | Program | Figure | Today (range) | %s (range) | Today / release |\n", cmp.Or(o.baseline, fmt.Sprint("Release ", release.Latest())))
	b.WriteString("|---|---|---|---|---|---|\n")
	for _, x := range all {
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %s | %.3f |\n", x.today.scenario, x.today.contender, x.metric.unit(),
			r.spread(x.today, x.metric), r.spread(x.release, x.metric), r.median(x.today, x.metric)/r.median(x.release, x.metric))
	}
	return b.String()
}
