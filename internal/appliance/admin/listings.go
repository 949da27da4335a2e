package admin

import (
	"cmp"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// mostListed bounds each of the lists on the page.
const mostListed = 200

// A listing is the first rows of a table.
type listing[Row any] struct {
	Rows  []Row `json:"rows"`
	Total int   `json:"total"`
}

func firstOf[Row any](rows []Row) listing[Row] {
	return listing[Row]{append([]Row{}, rows[:min(len(rows), mostListed)]...), len(rows)}
}

type terminalRow struct {
	Address string `json:"address"`
	Version int    `json:"version"`
	Uptime  int64  `json:"uptime"` // seconds
	Backlog int64  `json:"backlog"`
}

// listTerminals puts first those that are furthest behind.
func listTerminals(d *Domain) listing[terminalRow] {
	var rows []terminalRow
	for _, c := range d.Connections {
		if c.isTerminal() {
			rows = append(rows, terminalRow{text.Quote(c.Peer), c.Version, int64(time.Since(c.Since).Seconds()), c.Backlog})
		}
	}
	slices.SortStableFunc(rows, func(a, b terminalRow) int { return cmp.Compare(b.Backlog, a.Backlog) })
	return firstOf(rows)
}

type dropRow struct {
	Who   string `json:"who"`
	Ago   int64  `json:"ago"` // seconds
	Count int    `json:"count"`
	Cause string `json:"cause"`
}

// listDrops puts the latest first.
func listDrops(d *Domain) listing[dropRow] {
	var rows []dropRow
	for _, drop := range slices.Backward(d.Dropped) {
		rows = append(rows, dropRow{text.Quote(dropped(drop)), int64(time.Since(drop.At).Seconds()), drop.Count, text.Quote(drop.Cause)})
	}
	return firstOf(rows)
}

type channelRow struct {
	ID     mcs.ChannelID `json:"id"`
	Kind   string        `json:"kind"`
	Joined int           `json:"joined"`
	Peers  []string      `json:"peers"`
	Group  string        `json:"group"`
	// Path is unicast if any of its flows comes or goes that way, and empty if it has none.
	Path mapnet.Path `json:"path"`
}

// listChannels also has the channels that are only sent to from here.
func listChannels(d *Domain) listing[channelRow] {
	names := map[string]string{}
	for _, c := range d.Connections {
		names[c.Peer] = c.Gateway
	}
	byID := map[mcs.ChannelID]*channelRow{}
	row := func(id mcs.ChannelID) *channelRow {
		if byID[id] == nil {
			byID[id] = &channelRow{ID: id, Peers: []string{}}
		}
		return byID[id]
	}
	for _, c := range d.ChannelList {
		r := row(c.ID)
		r.Kind = text.Quote(c.Kind)
		r.Joined = c.Joined
		for _, peer := range c.Peers {
			r.Peers = append(r.Peers, text.Quote(cmp.Or(names[peer], peer)))
		}
	}
	for _, g := range d.Groups {
		row(g.Channel).Group = text.Quote(g.Address.Addr().String())
	}
	for _, f := range d.Flows {
		if r := byID[f.Channel]; r != nil && r.Path != mapnet.Unicast {
			r.Path = mapnet.Multicast
			if onUnicast(f) {
				r.Path = mapnet.Unicast
			}
		}
	}
	rows := make([]channelRow, 0, len(byID))
	for _, r := range byID {
		rows = append(rows, *r)
	}
	slices.SortFunc(rows, func(a, b channelRow) int { return cmp.Compare(a.ID, b.ID) })
	return firstOf(rows)
}
