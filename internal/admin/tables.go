package admin

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// WriteTables writes s for a person to read. It leaves empty tables out.
func WriteTables(w io.Writer, s Status) error {
	domains := table{head: "DOMAIN\tROLE\tHEIGHT\tUSERS\tCHANNELS\tTOKENS\tUPLINK"}
	connections := table{head: "DOMAIN\tPEER\tSIDE\tVERSION\tQUEUED\tSINCE"}
	flows := table{head: "DOMAIN\tCHANNEL\tSENDER\tPRIORITY\tLEG\tPATH\tUNACKED\tREASON"}
	groups := table{head: "DOMAIN\tCHANNEL\tGROUP\tINTERFACE\tJOINED"}
	traffic := table{head: "DOMAIN\tUNICAST\tMULTICAST\tREPAIRS\tSAVED\tFALLBACKS\tFOREIGN"}
	for _, d := range s.Domains {
		domains.add(d.Name, d.role(), d.Height, d.Users, d.Channels, d.Tokens, d.Uplink)
		for _, c := range d.Connections {
			connections.add(d.Name, c.Scheme+"://"+c.Peer, side(c.Upward), c.Version, Bytes(c.Queued), c.Since.Format(time.DateTime))
		}
		for _, f := range d.Flows {
			flows.add(d.Name, f.Channel, f.Sender, f.Priority, "from "+cmp.Or(f.From, "here"), f.Path, Bytes(f.Unacknowledged), f.Reason)
			for _, to := range f.To {
				flows.add("", "", "", "", "to "+to.Peer, to.Path, Bytes(to.Unacknowledged), "")
			}
		}
		for _, g := range d.Groups {
			groups.add(d.Name, g.Channel, g.Address, g.Interface, g.Joined)
		}
		c := d.Counters
		traffic.add(d.Name, Bytes(c.UnicastBytes), Bytes(c.MulticastBytes), Bytes(c.RepairBytes), Bytes(c.SavedBytes), c.Fallbacks, c.ForeignDatagrams)
	}
	var b bytes.Buffer
	columns := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintf(columns, "gateway %s\n", plain(s.Name))
	for _, t := range []table{domains, connections, flows, groups, traffic} {
		if len(t.rows) > 0 {
			fmt.Fprintf(columns, "\n%s\n%s\n", t.head, strings.Join(t.rows, "\n"))
		}
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	_, err := b.WriteTo(w)
	return err
}

type table struct {
	head string
	rows []string
}

func (t *table) add(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = plain(fmt.Sprint(cell))
	}
	t.rows = append(t.rows, strings.Join(texts, "\t"))
}

// plain quotes text that could move a terminal's cursor or break a table.
func plain(s string) string {
	if strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}

func (d *Domain) role() string {
	switch {
	case d.Passthrough:
		return "passthrough"
	case d.Merging:
		return "merging"
	case d.Top:
		return "top"
	}
	return "subordinate"
}

func side(upward bool) string {
	if upward {
		return "above"
	}
	return "below"
}

func (u Uplink) String() string {
	s := strings.TrimSpace(u.Address + " " + string(u.State))
	if u.Error != "" {
		s += ": " + u.Error
	}
	return s
}

// Bytes spells an amount of data in decimal units, such as "1.5 MB".
func Bytes[N int64 | uint64](n N) string {
	if n < 1000 {
		return fmt.Sprintf("%d B", n)
	}
	amount, prefixes := float64(n)/1000, "kMGTPE"
	for amount >= 999.95 {
		amount, prefixes = amount/1000, prefixes[1:]
	}
	return fmt.Sprintf("%.1f %cB", amount, prefixes[0])
}
