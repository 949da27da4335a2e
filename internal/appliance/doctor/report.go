package doctor

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/netcfg"
)

// A Report is the outcome of an examination, and the JSON that doctor prints.
type Report struct {
	Faults   int              `json:"faults"`
	Warnings int              `json:"warnings"`
	Findings []netcfg.Finding `json:"findings"`
}

func newReport(findings []netcfg.Finding) Report {
	r := Report{Findings: findings}
	for _, f := range findings {
		switch f.Severity {
		case netcfg.Fault:
			r.Faults++
		case netcfg.Warning:
			r.Warnings++
		case netcfg.OK:
		}
	}
	return r
}

// WriteJSON prints the report as one object.
func (r Report) WriteJSON(w io.Writer) error {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	if err := enc.Encode(r); err != nil {
		return err
	}
	_, err := w.Write(text.EscapeJSON(b.Bytes()))
	return err
}

// WriteText prints a line for each finding, with any cause and fix below it.
func (r Report) WriteText(w io.Writer) error {
	var b strings.Builder
	for _, f := range r.Findings {
		label := string(f.Severity)
		if f.Severity == netcfg.Fault {
			label = strings.ToUpper(label)
		}
		fmt.Fprintf(&b, "%-8s %s: %s\n", label, f.Check, text.Escape(f.Summary))
		if f.Cause != "" {
			fmt.Fprintf(&b, "%-8s   cause: %s\n", "", text.Escape(f.Cause))
		}
		if f.Fix != "" {
			fmt.Fprintf(&b, "%-8s   fix:   %s\n", "", text.Escape(f.Fix))
		}
	}
	fmt.Fprintf(&b, "\n%s, %s\n", count(r.Faults, "fault"), count(r.Warnings, "warning"))
	_, err := io.WriteString(w, b.String())
	return err
}

// Err is nil unless there are faults.
func (r Report) Err() error {
	if r.Faults > 0 {
		return fmt.Errorf("found %s", count(r.Faults, "fault"))
	}
	return nil
}

func count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
