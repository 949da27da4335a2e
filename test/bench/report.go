package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const (
	beginMarker = "<!-- make bench writes from here -->\n"
	endMarker   = "<!-- make bench writes up to here -->\n"
)

// A row is an entry that was measured, with its titles.
type row struct {
	entry
	title, program string
}

func (r results) rows() []row {
	var rows []row
	for _, s := range scenarios {
		for _, name := range s.contenders {
			for _, count := range s.sizes() {
				title := s.title
				if s.counts != nil {
					title = fmt.Sprint(title, ": ", count)
				}
				if e := (entry{s.name, name, count}); len(r[e]) > 0 {
					rows = append(rows, row{e, title, s.programTitle(name)})
				}
			}
		}
	}
	return rows
}

// programTitle names the shape wherever a case has more than one.
func (s scenario) programTitle(name string) string {
	title := contenders[name].title
	hasMAPReceivers := slices.Contains([]string{mapgw, keyed, released, releasedKeyed}, name)
	if hasMAPReceivers && slices.Contains(s.contenders, deployed) {
		return title + ", map:// receivers"
	}
	return title
}

// figureTable gives the medians, and the spread of each row's first figure.
func figureTable(r results) string {
	var b strings.Builder
	b.WriteString("| Case | Program | Medians | Range of the first |\n|---|---|---|---|\n")
	for _, x := range r.rows() {
		metrics := slices.DeleteFunc(r[x.entry][0].metrics(), metric.isProcessorTime)
		medians := figures{}
		for _, m := range metrics {
			medians[m] = r.median(x.entry, m)
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s to %s |\n", x.title, x.program, medians,
			number(r.quantile(x.entry, metrics[0], 0)), number(r.quantile(x.entry, metrics[0], 1)))
	}
	return b.String()
}

// processorTable gives seconds for each gigabyte of payload.
func processorTable(r results) string {
	var b strings.Builder
	b.WriteString("| Case | Program | s/GB at the sending host | User + system | s/GB at a receiving host | User + system | s/GB at all hosts |\n|---|---|---|---|---|---|---|\n")
	for _, x := range r.rows() {
		host := func(total, user, system metric) string {
			if math.IsNaN(r.median(x.entry, total)) {
				return " | "
			}
			return fmt.Sprintf("%s | %s + %s", r.spread(x.entry, total), number(r.median(x.entry, user)), number(r.median(x.entry, system)))
		}
		if !math.IsNaN(r.median(x.entry, totalTime)) {
			fmt.Fprintf(&b, "| %s | %s | %s | %s | %s |\n", x.title, x.program, host(senderTime, senderUser, senderSystem),
				host(receiverTime, receiverUser, receiverSystem), r.spread(x.entry, totalTime))
		}
	}
	return b.String()
}

// targetTable judges the medians. Its ranges are of the same figure worked out for each round alone.
func targetTable(r results) string {
	all := targets(r)
	byRound := make([][]float64, len(all))
	for _, round := range r.rounds() {
		for i, t := range targets(round) {
			if t.measured() {
				byRound[i] = append(byRound[i], t.got)
			}
		}
	}
	var b strings.Builder
	b.WriteString("| Target | Wanted | Measured | | Between rounds | Floor |\n|---|---|---|---|---|---|\n")
	for i, t := range all {
		if t.measured() {
			fmt.Fprintf(&b, "| %s | %s | %s | %s | %s to %s | %s |\n", t.what, t.wanted(), number(t.got), t.verdict(),
				number(quantile(byRound[i], 0)), number(quantile(byRound[i], 1)), t.floorVerdict())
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
	var sizes []string
	for _, s := range scenarios {
		size := fmt.Sprintf("`%s` %d", s.name, cmp.Or(o.rounds, s.rounds))
		if s.megabytes > 0 {
			size += fmt.Sprintf(" of %d MB", cmp.Or(o.megabytes, s.megabytes))
		}
		sizes = append(sizes, size)
	}
	invocation := "make bench"
	if len(o.arguments) > 0 {
		invocation += fmt.Sprintf(" BENCHFLAGS='%s'", strings.Join(o.arguments, " "))
	}
	peers := "versions unknown"
	if out, err := exec.Command("dpkg-query", "-W", "-f", "${Package} ${Version}, ", "udpcast", "uftp", "libnorm-dev", "nats-server", "cyclonedds-tools", "tigervnc-standalone-server").Output(); err == nil {
		peers = strings.TrimSuffix(string(out), ", ")
	}
	return fmt.Sprintf("Measured by `%s` on %s.\nPeers: %s.\nRounds: %s.\nBulk messages: %d bytes. Latency, Cyclone DDS, idleness and screens: %v each.\n",
		invocation, machine, peers, strings.Join(sizes, ", "), o.message, o.duration)
}

func writeDocs(r results, machine string, o options) error {
	root, err := rig.ModuleRoot()
	if err != nil {
		return err
	}
	page := fmt.Sprintf("\n%s\n![Goodput of each program, case by case](performance.svg)\n\n%s\n## Targets\n\n%s\n"+
		"## Figures\n\nB/B is bytes sent per payload byte.\n\n%s\n## Processor time\n\n%s\n## Beside the release\n\n%s\n",
		headlineTable(r), describeRun(machine, o), targetTable(r), figureTable(r), processorTable(r), ratioTable(r, o))
	return errors.Join(
		rewrite(filepath.Join(root, "docs", "performance.md"), page),
		os.WriteFile(filepath.Join(root, "docs", "performance.svg"), []byte(chart(r)), 0o644),
		rewriteIfMarked(filepath.Join(root, "README.md"), "\n"+headlineTable(r)+"\n"))
}

func rewrite(file, text string) error {
	old, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	page, err := splice(string(old), text)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return os.WriteFile(file, []byte(page), 0o644)
}

func rewriteIfMarked(file, text string) error {
	old, err := os.ReadFile(file)
	if err != nil || !strings.Contains(string(old), beginMarker) {
		return err
	}
	return rewrite(file, text)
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
