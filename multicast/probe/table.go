package probe

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
)

const (
	// maxMatrix is the most stations whose matrix fits a terminal.
	maxMatrix = 12
	maxFaults = 40
)

// WriteTable prints the result for a person: the stations, a matrix if they
// are few, and the faults. It is safe for a Result from any source.
func (r Result) WriteTable(out io.Writer) error {
	var b bytes.Buffer
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Multicast probe on %s\n\n#\tSTATION\tINTERFACE\tADDRESS\tHEARS\tHEARD BY\tLARGEST\n", plain(r.Group.String()))
	for i, s := range r.Stations {
		address := "-"
		if s.Address.IsValid() {
			address = plain(s.Address.String())
		}
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\t%s\t%s\t%d\n", i+1, plain(s.Name), cmp.Or(plain(s.Interface), "-"), address,
			r.share(func(p Path) bool { return p.To == s.Name }), r.share(func(p Path) bool { return p.From == s.Name }), s.MaxSize)
	}
	if len(r.Paths) > 0 && len(r.Stations) <= maxMatrix {
		r.writeMatrix(w)
	}
	r.writeFaults(w)
	r.writeSummary(w)
	if err := w.Flush(); err != nil {
		return err
	}
	_, err := b.WriteTo(out)
	return err
}

// share says how many of the chosen paths carry anything.
func (r Result) share(chosen func(Path) bool) string {
	var heard, all int
	for _, p := range r.Paths {
		if chosen(p) && p.Verdict != Apart {
			all++
			heard += min(p.Received, 1)
		}
	}
	if all == 0 {
		return "-"
	}
	return fmt.Sprintf("%d of %d", heard, all)
}

func (r Result) writeMatrix(w io.Writer) {
	fmt.Fprint(w, "\nFROM \\ TO")
	for i := range r.Stations {
		fmt.Fprintf(w, "\t%d", i+1)
	}
	for i, from := range r.Stations {
		fmt.Fprintf(w, "\n%d %s", i+1, plain(from.Name))
		for j, to := range r.Stations {
			cell := "?"
			if i == j {
				cell = "-"
			} else if k := slices.IndexFunc(r.Paths, func(p Path) bool { return p.From == from.Name && p.To == to.Name }); k >= 0 {
				cell = r.Paths[k].cell()
			}
			fmt.Fprint(w, "\t", cell)
		}
	}
	fmt.Fprint(w, "\n\n0.25: sound, round trip in ms   5%: loss   <=512: usable size\nDEAD: nothing heard   .: another network   ?: not measured\n")
}

func (p Path) cell() string {
	switch p.Verdict {
	case Good:
		if p.RoundTrip == 0 {
			return "ok"
		}
		return fmt.Sprintf("%.2f", p.RoundTrip)
	case Lossy:
		return p.percent()
	case Narrow:
		return fmt.Sprint("<=", p.Size)
	case Dead:
		return "DEAD"
	case Apart:
		return "."
	}
	return "?"
}

func (p Path) percent() string { return fmt.Sprintf("%.0f%%", 100*p.Loss) }

func (p Path) faulty() bool { return p.Verdict != Good && p.Verdict != Apart }

func (r Result) writeFaults(w io.Writer) {
	faults := slices.DeleteFunc(slices.Clone(r.Paths), func(p Path) bool { return !p.faulty() })
	if len(faults) == 0 {
		return
	}
	slices.SortStableFunc(faults, func(a, b Path) int { return cmp.Compare(b.Loss, a.Loss) })
	fmt.Fprint(w, "\nFROM\tTO\tFAULT\tLOSS\tUSABLE SIZE\tROUND TRIP\n")
	for _, p := range faults[:min(len(faults), maxFaults)] {
		trip := "-"
		if p.RoundTrip > 0 {
			trip = fmt.Sprintf("%.2f ms", p.RoundTrip)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\t%s\n", plain(p.From), plain(p.To), plain(string(p.Verdict)), p.percent(), p.Size, trip)
	}
	if len(faults) > maxFaults {
		fmt.Fprintf(w, "and %d more, which the JSON form lists\n", len(faults)-maxFaults)
	}
}

func (r Result) writeSummary(w io.Writer) {
	var sound, faulty, unanswered int
	size, trip := largest, 0.0
	for _, p := range r.Paths {
		if p.faulty() {
			faulty++
		} else if p.Verdict == Good {
			sound, size, trip = sound+1, min(size, p.Size), max(trip, p.RoundTrip)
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
			fmt.Fprintf(w, "%s: %s\n", plain(s.Name), plain(s.Error))
		}
	}
}
