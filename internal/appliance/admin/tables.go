package admin

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

// briefRows is how many rows of a table WriteTables shows, unless told to show all.
const briefRows = 20

// WriteTables writes s for a person to read at the time now: first what is wrong, then
// the host, then each domain. Long tables have their most telling rows first.
func WriteTables(w io.Writer, s Status, now time.Time, all bool) error {
	r := report{all: all, now: now}
	r.gateway(&s)
	for i := range s.Domains {
		r.domain(&s.Domains[i])
	}
	_, err := r.out.WriteTo(w)
	return err
}

type report struct {
	out bytes.Buffer
	all bool
	now time.Time
}

// line writes one line, with every text in it escaped.
func (r *report) line(format string, texts ...string) {
	args := make([]any, len(texts))
	for i, s := range texts {
		args[i] = text.Escape(s)
	}
	fmt.Fprintf(&r.out, format+"\n", args...)
}

type table [][]string

func (t *table) add(cells ...any) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = text.Escape(fmt.Sprint(cell))
	}
	*t = append(*t, row)
}

// table leaves an empty table out.
func (r *report) table(head string, rows table) {
	if len(rows) == 0 {
		return
	}
	shown := rows
	if !r.all {
		shown = rows[:min(len(rows), briefRows)]
	}
	var b strings.Builder
	columns := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, strings.ReplaceAll(head, " ", "\t"))
	for _, row := range shown {
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	_ = columns.Flush() // a Builder takes everything
	r.line("")
	for line := range strings.Lines(b.String()) {
		fmt.Fprintf(&r.out, "  %s\n", strings.TrimRight(line, " \n"))
	}
	if more := len(rows) - len(shown); more > 0 {
		fmt.Fprintf(&r.out, "  and %d more (--all shows them)\n", more)
	}
}

func (r *report) health(s *Status) {
	faults := len(s.Faults())
	health := pick(faults > 0, "DEGRADED", "healthy")
	if warnings := len(s.Findings) - faults; warnings > 0 {
		health += ", with " + several(warnings, "warning")
	}
	r.line("gateway %s: %s, up %s, version %s", s.Name, health, r.age(s.Started), s.Version)
	for _, f := range s.Findings {
		r.line("  %s: %s", pick(f.Severity == netcfg.Fault, "problem", "warning"), f.Summary)
		r.line("      fix: %s", f.Fix)
	}
}

// reach says who can call a listener.
func reach(hostport string) string {
	switch {
	case hostport == "":
		return "off"
	case addressOf(hostport).IsLoopback():
		return hostport + " (this host only)"
	}
	return hostport
}

func (r *report) gateway(s *Status) {
	r.health(s)
	if s.Listen != (Listen{}) {
		r.line("  terminals: %s; MAP: %s", reach(s.Listen.T123), reach(s.Listen.MAP))
	}
	if s.Draining {
		r.line("  drained: it stays a leaf until it restarts, or until mapgw drain --undo")
	}
	if s.Choice.Interface != "" {
		r.line("  interface %s: %s", s.Choice.Interface, s.Choice.Why)
	}
	for _, q := range s.Queriers {
		role := "standing by"
		if q.Active {
			role = "this host"
		} else if q.Other.IsValid() {
			role = q.Other.String()
		}
		r.line("  %s querier: %s", pick(q.IPv6, "MLD", "IGMP"), role)
	}
	if len(s.Keys) > 0 {
		r.line("  keys: %s", strings.Join(s.Keys, ", "))
	}
	r.counts("turned away", []count{
		{s.Security.RefusedConnections, "call", " without the key"}, {s.LimitRefusals, "call", " past a limit"},
		{s.Security.Altered, "altered datagram", ""}, {s.Security.Replayed, "replayed datagram", ""}, {s.foreignDatagrams(), "foreign datagram", ""},
	})
	r.members(s)
}

func (r *report) members(s *Status) {
	var members table
	for _, m := range s.Missing {
		if m.LastSeen.IsZero() {
			members.add(m.Name, "-", "-", "-", "MISSING, never seen")
		} else {
			members.add(m.Name, m.Address, "-", "-", "MISSING for "+r.age(m.LastSeen))
		}
	}
	for _, m := range s.Cluster {
		var positions []string
		for _, position := range m.Positions {
			below := "below " + position.Parent + pick(position.Relay, ", as a relay", "")
			positions = append(positions, position.Domain+": "+pick(position.Parent == "", "top", below))
		}
		members.add(m.Name+pick(m.Name == s.Name, " (this)", ""), pick(m.Address.IsValid(), m.Address.String(), "-"),
			m.Priority, r.age(m.Started), strings.Join(positions, ", ")+pick(m.Draining, " (drained)", "")+pick(m.Hidden, " (cannot be called)", ""))
	}
	r.table("MEMBER ADDRESS PRIORITY UP POSITION", members)
}

type count struct {
	n          uint64
	noun, rest string
}

// counts writes those that are not zero.
func (r *report) counts(title string, counts []count) {
	var parts []string
	for _, c := range counts {
		if c.n > 0 {
			parts = append(parts, several(c.n, c.noun)+c.rest)
		}
	}
	if len(parts) > 0 {
		r.line("  %s: %s", title, strings.Join(parts, ", "))
	}
}

func (r *report) domain(d *Domain) {
	r.line("\ndomain %s: %s; %s, %s, %s", d.Name, d.role(), several(d.Users, "user"), several(d.Channels, "channel"), several(d.Tokens, "token"))
	if d.Uplink.State != UplinkNone {
		r.line("  uplink: %s", d.Uplink.String())
	}
	if d.Position.Error != "" {
		r.line("  placement: %s", d.Position.Error)
	}
	if verdict := d.Survival.String(); verdict != "" {
		r.line("  %s", verdict)
	}
	c := d.Counters
	if c.UnicastBytes+c.MulticastBytes > 0 {
		r.line("  sent: %s by multicast, %s of repairs, %s by unicast; %s",
			text.Bytes(c.MulticastBytes), text.Bytes(c.RepairBytes), text.Bytes(c.UnicastBytes), several(c.Fallbacks, "fallback"))
	}
	if c.SavedBytes > 0 && d.NetSavedBytes < 0 {
		r.line("  saved: nothing yet; multicast has cost %s more than unicast alone", text.Bytes(-d.NetSavedBytes))
	} else if c.SavedBytes > 0 {
		r.line("  saved: %s (%s of what unicast alone would have sent)",
			text.Bytes(d.NetSavedBytes), percent(float64(d.NetSavedBytes)/float64(c.SavedBytes+c.UnicastBytes)))
	}
	if d.Slowest.Bytes > 0 {
		r.line("  slowest receiver: at or beyond %s, %s behind", label(d.Slowest.Gateway, d.Slowest.Peer, text.Escape), text.Bytes(d.Slowest.Bytes))
	}
	r.services(d)
	r.connections(d)
	r.dropped(d)
	r.flows(d)
	var groups table
	for _, g := range d.Groups {
		state := pick(g.Disabled, "disabled", pick(g.Joined, "joined", "sending")) + pick(g.Unreliable, ", unreliable", "")
		groups.add(g.Channel, g.Address, g.Interface, state, text.Bytes(g.SentBytes), text.Bytes(g.RepairBytes), text.Bytes(g.ReceivedBytes), percent(lossOf(g.LostPackets, g.ReceivedPackets)))
	}
	r.table("CHANNEL GROUP INTERFACE STATE SENT REPAIRS RECEIVED LOSS", groups)
}

func (r *report) connections(d *Domain) {
	sorted := slices.SortedStableFunc(slices.Values(d.Connections), func(a, b Connection) int {
		return cmp.Or(bit(b.Upward)-bit(a.Upward), cmp.Compare(b.Backlog, a.Backlog), cmp.Compare(a.Scheme, b.Scheme), cmp.Compare(a.Gateway, b.Gateway))
	})
	var rows table
	for _, c := range sorted {
		rows.add(c.Scheme+"://"+c.Peer, cmp.Or(c.Gateway, "-"), pick(c.Upward, "above", "below"), c.Path, text.Bytes(c.Backlog), r.age(c.Since))
	}
	r.table("CONNECTION GATEWAY SIDE PATH BACKLOG UP", rows)
}

func (r *report) dropped(d *Domain) {
	var rows table
	for _, drop := range d.Dropped {
		keptOut := "-"
		if left := drop.KeptOutUntil.Sub(r.now); left > 0 {
			keptOut = fmt.Sprintf("%v more", left.Truncate(time.Second)+time.Second)
		}
		rows.add(dropped(drop), r.age(drop.At), drop.Count, keptOut, drop.Cause)
	}
	r.table("DROPPED AGO TIMES KEPT-OUT CAUSE", rows)
}

func dropped(drop mcs.DropStatus) string {
	return pick(drop.Peer == "", fmt.Sprint("user ", drop.User), drop.Scheme+"://"+drop.Peer)
}

func (r *report) flows(d *Domain) {
	names := map[string]string{"": "here"}
	for _, c := range d.Connections {
		names[c.Peer] = cmp.Or(c.Gateway, c.Peer)
	}
	sorted := slices.SortedStableFunc(slices.Values(d.Flows), func(a, b mapnet.FlowStatus) int { return bit(onUnicast(b)) - bit(onUnicast(a)) })
	var rows table
	for _, f := range sorted {
		sender := pick(f.Sender == 0, "all", fmt.Sprint(f.Sender)) +
			pick(f.Uniform, " uniform", "") + pick(f.Proxy, " proxy", "") + pick(f.Unreliable, " unreliable", "")
		rows.add(f.Channel, sender, f.Priority, cmp.Or(names[f.From], f.From), f.Path, onward(f, names), text.Bytes(f.Unacknowledged), f.Reason)
	}
	r.table("CHANNEL SENDER PRIORITY FROM PATH ONWARD UNACKED REASON", rows)
}

func onUnicast(f mapnet.FlowStatus) bool {
	return f.Path == mapnet.Unicast || slices.ContainsFunc(f.To, func(p mapnet.PeerStatus) bool { return p.Path == mapnet.Unicast })
}

// onward counts the neighbours that get a flow by multicast, and names the first few that do not.
func onward(f mapnet.FlowStatus, names map[string]string) string {
	const mostNamed = 3
	var unicast, parts []string
	for _, to := range f.To {
		if to.Path != mapnet.Multicast {
			unicast = append(unicast, cmp.Or(names[to.Peer], to.Peer))
		}
	}
	if n := len(f.To) - len(unicast); n > 0 {
		parts = append(parts, fmt.Sprintf("%d multicast", n))
	}
	if n := len(unicast); n > 0 {
		parts = append(parts, fmt.Sprintf("%d unicast (%s%s)", n, strings.Join(unicast[:min(n, mostNamed)], ", "), pick(n > mostNamed, ", ...", "")))
	}
	return cmp.Or(strings.Join(parts, ", "), "-")
}

func (d *Domain) role() string {
	switch {
	case d.Passthrough:
		return "passthrough"
	case d.Merging:
		return "merging"
	case d.Top:
		return "top provider"
	case d.Position.Parent != "":
		return fmt.Sprintf("below %s, at depth %d under %s", d.Position.Parent, d.Position.Depth, cmp.Or(d.Position.Top, "a lost top"))
	}
	if i := slices.IndexFunc(d.Connections, func(c Connection) bool { return c.Upward }); i >= 0 {
		return "below " + d.Connections[i].Peer
	}
	return "subordinate"
}

func (u Uplink) String() string {
	s := strings.TrimSpace(u.Address + " " + string(u.State))
	if u.Error != "" {
		s += ": " + u.Error
	}
	return s
}

func (r *report) age(since time.Time) string { return age(r.now.Sub(since)) }

func age(elapsed time.Duration) string {
	const day = 24 * time.Hour
	switch d := max(0, elapsed); {
	case d < time.Hour:
		return d.Truncate(time.Second).String()
	case d < day:
		return fmt.Sprintf("%dh%dm", d/time.Hour, d%time.Hour/time.Minute)
	default:
		return fmt.Sprintf("%dd%dh", d/day, d%day/time.Hour)
	}
}
