package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const (
	beginMarker = "<!-- make bench writes from here -->\n"
	endMarker   = "<!-- make bench writes up to here -->\n"
)

// figureTable gives the medians, and the spread of each row's first figure.
func figureTable(r results) string {
	var b strings.Builder
	b.WriteString("| Case | Program | Medians | Range of the first |\n|---|---|---|---|\n")
	for _, s := range scenarios {
		for _, name := range s.contenders {
			for _, count := range s.sizes() {
				e := entry{s.name, name, count}
				if len(r[e]) == 0 {
					continue
				}
				title := s.title
				if s.counts != nil {
					title = fmt.Sprint(title, ": ", count)
				}
				metrics := r[e][0].metrics()
				medians := figures{}
				for _, m := range metrics {
					medians[m] = r.median(e, m)
				}
				fmt.Fprintf(&b, "| %s | %s | %s | %s to %s |\n", title, contenders[name].title, medians,
					number(r.quantile(e, metrics[0], 0)), number(r.quantile(e, metrics[0], 1)))
			}
		}
	}
	return b.String()
}

func targetTable(r results) string {
	var b strings.Builder
	b.WriteString("| Target | Wanted | Measured | |\n|---|---|---|---|\n")
	for _, t := range targets(r) {
		verdict := "**missed**"
		if t.met() {
			verdict = "met"
		}
		if t.measured() {
			fmt.Fprintf(&b, "| %s | %s | %s | %s |\n", t.what, t.wanted(), number(t.got), verdict)
		}
	}
	return b.String()
}

// describeMachine says "unknown" for what it cannot learn.
func describeMachine() string {
	after := func(file, key string) string {
		text, _ := os.ReadFile(file)
		_, rest, _ := strings.Cut(string(text), key)
		line, _, _ := strings.Cut(rest, "\n")
		return cmp.Or(strings.Trim(line, ": \t"), "unknown")
	}
	return fmt.Sprintf("%s, on %d cores (%s) with %s of memory, Linux %s and %s; the load average before the run was %s",
		time.Now().UTC().Format(time.DateOnly), runtime.NumCPU(), after("/proc/cpuinfo", "model name"), after("/proc/meminfo", "MemTotal"),
		after("/proc/sys/kernel/osrelease", ""), runtime.Version(), strings.Fields(after("/proc/loadavg", ""))[0])
}

func describeRun(machine string, o options) string {
	var payloads []string
	for _, s := range scenarios {
		if s.megabytes > 0 {
			payloads = append(payloads, fmt.Sprintf("`%s` %d MB", s.name, cmp.Or(o.megabytes, s.megabytes)))
		}
	}
	invocation := "make bench"
	if len(o.arguments) > 0 {
		invocation += fmt.Sprintf(" BENCHFLAGS='%s'", strings.Join(o.arguments, " "))
	}
	peers := "versions unknown"
	if out, err := exec.Command("dpkg-query", "-W", "-f", "${Package} ${Version}, ", "udpcast", "uftp", "libnorm-dev", "nats-server", "tigervnc-standalone-server").Output(); err == nil {
		peers = strings.TrimSuffix(string(out), ", ")
	}
	return fmt.Sprintf("Measured by `%s` on %s.\nPeers: %s.\nRounds: %d. Bulk messages: %d bytes. Payloads: %s. Latency, idleness and screens: %v each.\n",
		invocation, machine, peers, o.rounds, o.message, strings.Join(payloads, ", "), o.duration)
}

func writeDocs(r results, machine string, o options) error {
	root, err := rig.ModuleRoot()
	if err != nil {
		return err
	}
	file := filepath.Join(root, "docs", "performance.md")
	old, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	page, err := splice(string(old), fmt.Sprintf(
		"\n![Goodput of each program, case by case](performance.svg)\n\n%s\n## Targets\n\n%s\n## Figures\n\nB/B is bytes sent per payload byte.\n\n%s\n## Beside the release\n\n%s\n",
		describeRun(machine, o), targetTable(r), figureTable(r), ratioTable(r)))
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return errors.Join(os.WriteFile(file, []byte(page), 0o644), os.WriteFile(filepath.Join(root, "docs", "performance.svg"), []byte(chart(r)), 0o644))
}

// splice replaces what is between the markers.
func splice(page, text string) (string, error) {
	head, rest, _ := strings.Cut(page, beginMarker)
	_, tail, found := strings.Cut(rest, endMarker)
	if !found {
		return "", fmt.Errorf("found no line %q followed by a line %q; put them back", beginMarker, endMarker)
	}
	return head + beginMarker + text + endMarker + tail, nil
}
