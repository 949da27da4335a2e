package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/internal/services/transfer"
)

const (
	// progressInterval spaces the lines of progress where there is no bar.
	progressInterval = time.Second
	// rateWindow is how far back the rate, and so the time left, looks.
	rateWindow = 5 * time.Second
	eraseLine  = "\r\x1b[K"
)

// A progressDisplay shows a transfer: files on out, and all else on log.
type progressDisplay struct {
	out, log io.Writer
	json     bool
	columns  func() int // of log; 0 if it is no terminal
	now      func() time.Time

	mu      sync.Mutex
	last    transfer.Event
	samples []progressSample // oldest first
	printed time.Time
	bar     bool  // is on the screen
	err     error // the first in writing a result
}

type progressSample struct {
	at    time.Time
	bytes int64
}

func newProgressDisplay(cmd *cobra.Command, asJSON bool) *progressDisplay {
	log := cmd.ErrOrStderr()
	return &progressDisplay{
		out: cmd.OutOrStdout(), log: log, json: asJSON, now: time.Now,
		columns: func() int { return terminalColumns(log) },
	}
}

func terminalColumns(w io.Writer) int {
	f, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0
	}
	size, err := unix.IoctlGetWinsize(int(f.Fd()), unix.TIOCGWINSZ)
	switch {
	case err != nil:
		return 0
	case size.Col == 0:
		return 80
	}
	return int(size.Col)
}

func (d *progressDisplay) show(e transfer.Event) {
	e = escapeEvent(e)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch e.Kind {
	case transfer.Scanning, transfer.Progress:
		d.progress(e)
	case transfer.Received, transfer.Present:
		if err := d.line(d.out, e, fmt.Sprintf("%s %s (%s)", e.Kind, e.Path, text.Bytes(e.Bytes))); d.err == nil {
			d.err = err
		}
	case transfer.Failed:
		_ = d.line(d.log, e, "failed: "+subjectOf(e, ": ")+e.Detail)
	case transfer.Notice:
		_ = d.line(d.log, e, subjectOf(e, " ")+e.Detail)
	}
}

func subjectOf(e transfer.Event, afterPeer string) (s string) {
	if e.Peer != "" {
		s = e.Peer + afterPeer
	}
	if e.Path != "" {
		s += e.Path + ": "
	}
	return s
}

func (d *progressDisplay) line(w io.Writer, value any, line string) error {
	d.erase()
	if d.json {
		return json.NewEncoder(w).Encode(value)
	}
	_, err := fmt.Fprintln(w, line)
	return err
}

func (d *progressDisplay) erase() {
	if d.bar {
		d.bar = false
		fmt.Fprint(d.log, eraseLine)
	}
}

// close returns an error if results could not be written.
func (d *progressDisplay) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.erase()
	return d.err
}

// measure returns the recent rate in octets a second, or 0 if it is not known yet.
func (d *progressDisplay) measure(e transfer.Event, now time.Time) int64 {
	if len(d.samples) == 0 || e.Kind != d.last.Kind || e.Pass != d.last.Pass || e.Bytes < d.last.Bytes {
		d.samples = nil
		d.printed = now
	}
	d.last = e
	d.samples = append(d.samples, progressSample{now, e.Bytes})
	for now.Sub(d.samples[0].at) > rateWindow {
		d.samples = d.samples[1:]
	}
	if first := d.samples[0]; now.After(first.at) {
		return int64(float64(e.Bytes-first.bytes) / now.Sub(first.at).Seconds())
	}
	return 0
}

func (d *progressDisplay) progress(e transfer.Event) {
	now := d.now()
	p := progressLine{Event: e, Rate: d.measure(e, now)}
	if p.Rate > 0 && e.Total > e.Bytes {
		p.SecondsLeft = (e.Total-e.Bytes-1)/p.Rate + 1
	}
	if columns := d.columns(); columns > 0 && !d.json {
		d.bar = true
		fmt.Fprint(d.log, eraseLine+p.withBar(columns-1))
	} else if now.Sub(d.printed) >= progressInterval {
		d.printed = now
		_ = d.line(d.log, p, p.String())
	}
}

type progressLine struct {
	transfer.Event
	Rate        int64 `json:"rate"`
	SecondsLeft int64 `json:"seconds_left,omitempty"`
}

func (p progressLine) fraction() float64 { return min(float64(p.Bytes)/float64(p.Total), 1) }

func (p progressLine) String() string {
	s := text.Bytes(p.Bytes)
	if p.Total > 0 {
		s = fmt.Sprintf("%d%%, %s of %s", int(100*p.fraction()), s, text.Bytes(p.Total))
	}
	s += ", " + text.Bytes(p.Rate) + "/s"
	if left := p.SecondsLeft; left > 0 {
		s += fmt.Sprintf(", %d:%02d:%02d left", left/3600, left/60%60, left%60)
	}
	if p.Slowest != "" {
		s += ", held by " + p.Slowest
	}
	switch {
	case p.Kind == transfer.Scanning:
		return "hashing: " + s
	case p.Pass > 1:
		return fmt.Sprintf("pass %d: %s", p.Pass, s)
	}
	return s
}

// withBar fits in the given columns: a line that wrapped could not be erased.
func (p progressLine) withBar(columns int) string {
	const textColumns, shortest, longest = 62, 8, 40
	line := p.String()
	if width := min(columns-max(textColumns, len(line)+len("[] ")), longest); p.Total > 0 && width >= shortest {
		full := int(float64(width) * p.fraction())
		line = "[" + strings.Repeat("#", full) + strings.Repeat("-", width-full) + "] " + line
	}
	return strings.ToValidUTF8(line[:min(len(line), columns)], "")
}
