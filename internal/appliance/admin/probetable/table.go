// Package probetable prints the result of a path probe.
package probetable

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"text/tabwriter"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/multicast/probe"
)

const (
	// maxMatrix is the most stations whose matrix fits a terminal.
	maxMatrix = 12
	maxFaults = 40
)

// Write prints the result for a person: the stations, a matrix if they
// are few, and the faults. It is safe for a Result from any source.
func Write(out io.Writer, r probe.Result) error {
	var b bytes.Buffer
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Multicast probe on %s\n\n#\tSTATION\tINTERFACE\tADDRESS\tHEARS\tHEARD BY\tLARGEST\n", text.Escape(r.Group.String()))
	for i, s := range r.Stations {
		address := "-"
		if s.Address.IsValid() {
			address = text.Escape(s.Address.String())
		}
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\t%s\t%s\t%d\n", i+1, text.Escape(s.Name), cmp.Or(text.Escape(s.Interface), "-"), address,
			share(r, func(p probe.Path) bool { return p.To == s.Name }), share(r, func(p probe.Path) bool { return p.From == s.Name }), s.MaxSize)
	}
	if len(r.Paths) > 0 && len(r.Stations) <= maxMatrix {
		writeMatrix(w, r)
	}
	writeFaults(w, r)
	writeSummary(w, r)
	if err := w.Flush(); err != nil {
		return err
	}
	_, err := b.WriteTo(out)
	return err
}

// share says how many of the chosen paths carry anything.
func share(r probe.Result, chosen func(probe.Path) bool) string {
	var heard, all int
	for _, p := range r.Paths {
		if chosen(p) && p.Verdict != probe.Apart {
			all++
			heard += min(p.Received, 1)
		}
	}
	if all == 0 {
		return "-"
	}
	return fmt.Sprintf("%d of %d", heard, all)
}

func writeMatrix(w io.Writer, r probe.Result) {
	fmt.Fprint(w, "\nFROM \\ TO")
	for i := range r.Stations {
		fmt.Fprintf(w, "\t%d", i+1)
	}
	for i, from := range r.Stations {
		fmt.Fprintf(w, "\n%d %s", i+1, text.Escape(from.Name))
		for j, to := range r.Stations {
			cell := "?"
			if i == j {
				cell = "-"
			} else if k := slices.IndexFunc(r.Paths, func(p probe.Path) bool { return p.From == from.Name && p.To == to.Name }); k >= 0 {
				cell = cellOf(r.Paths[k])
			}
			fmt.Fprint(w, "\t", cell)
		}
	}
	fmt.Fprint(w, "\n\n0.25: sound, round trip in ms   5%: loss   <=512: usable size\nDEAD: nothing heard   .: another network   ?: not measured\n")
}

func cellOf(p probe.Path) string {
	switch p.Verdict {
	case probe.Good:
		if p.RoundTrip == 0 {
			return "ok"
		}
		return fmt.Sprintf("%.2f", p.RoundTrip)
	case probe.Lossy:
		return percent(p)
	case probe.Narrow:
		return fmt.Sprint("<=", p.Size)
	case probe.Dead:
		return "DEAD"
	case probe.Apart:
		return "."
	}
	return "?"
}

func percent(p probe.Path) string { return fmt.Sprintf("%.0f%%", 100*p.Loss) }

func isFaulty(p probe.Path) bool { return p.Verdict != probe.Good && p.Verdict != probe.Apart }

func writeFaults(w io.Writer, r probe.Result) {
	faults := slices.DeleteFunc(slices.Clone(r.Paths), func(p probe.Path) bool { return !isFaulty(p) })
	if len(faults) == 0 {
		return
	}
	slices.SortStableFunc(faults, func(a, b probe.Path) int { return cmp.Compare(b.Loss, a.Loss) })
	fmt.Fprint(w, "\nFROM\tTO\tFAULT\tLOSS\tUSABLE SIZE\tROUND TRIP\n")
	for _, p := range faults[:min(len(faults), maxFaults)] {
		trip := "-"
		if p.RoundTrip > 0 {
			trip = fmt.Sprintf("%.2f ms", p.RoundTrip)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\t%s\n", text.Escape(p.From), text.Escape(p.To), text.Escape(string(p.Verdict)), percent(p), p.Size, trip)
	}
	if len(faults) > maxFaults {
		fmt.Fprintf(w, "and %d more, which the JSON form lists\n", len(faults)-maxFaults)
	}
}

func writeSummary(w io.Writer, r probe.Result) {
	var sound, faulty, unanswered int
	size := math.MaxInt
	trip := 0.0
	for _, p := range r.Paths {
		if isFaulty(p) {
			faulty++
		} else if p.Verdict == probe.Good {
			sound++
			size = min(size, p.Size)
			trip = max(trip, p.RoundTrip)
		}
		if p.Received > 0 && p.RoundTrip == 0 {
			unanswered++
		}
	}
	fmt.Fprintf(w, "\n%d of %d paths are sound", sound, sound+faulty)
	if sound > 0 {
		fmt.Fprintf(w, ": no loss, usable size %d", size)
	}
	if trip > 0 {
		fmt.Fprintf(w, ", round trip up to %.2f ms", trip)
	}
	fmt.Fprintln(w, ".")
	if unanswered > 0 {
		fmt.Fprintf(w, "Paths with no answer by unicast UDP: %d. A firewall may close the probe's temporary port.\n", unanswered)
	}
	if r.Silent > 0 {
		fmt.Fprintf(w, "Connections with no answer: %d. The node there is stopped, cut off, or busy with other probes.\n", r.Silent)
	}
	for _, s := range r.Stations {
		if s.Error != "" {
			fmt.Fprintf(w, "%s: %s\n", text.Escape(s.Name), text.Escape(s.Error))
		}
	}
}
