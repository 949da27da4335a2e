package admin

import (
	"cmp"
	"strconv"

	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
)

const (
	// mostSeries bounds the values of the labels peer and channel in one domain.
	mostSeries = 128
	// overflow is the value that stands for all the others. No host has this name.
	overflow = "(other)"
)

var (
	peerConnections = gauge("peer_connections", "MCS connections with the peer.", "domain", "peer")
	peerQueued      = gauge("peer_queued_bytes", "Bytes that wait to be sent to the peer.", "domain", "peer")
	peerBacklog     = gauge("peer_backlog_bytes", "Bytes that the peer, or a receiver beyond it, has yet to take.", "domain", "peer")
	peerUnicast     = gauge("peer_on_unicast", "1 if a connection that could use multicast has a flow on unicast.", "domain", "peer")
	peerSent        = counter("peer_sent_bytes_total", "Bytes sent to the peer by unicast.", "domain", "peer")
	peerReceived    = counter("peer_received_bytes_total", "Bytes received from the peer by unicast.", "domain", "peer")
	peerSaved       = counter("peer_saved_bytes_total", "Bytes not sent to the peer, which had them by multicast.", "domain", "peer")
	peerFallbacks   = counter("peer_fallbacks_total", "Moves of a flow from the peer back to unicast.", "domain", "peer")

	groupSent     = counter("group_sent_bytes_total", "Bytes sent to the channel's groups for the first time.", "domain", "channel")
	groupRepairs  = counter("group_repair_bytes_total", "Bytes sent to the channel's groups again.", "domain", "channel")
	groupReceived = counter("group_received_bytes_total", "Bytes received from the channel's groups.", "domain", "channel")
	groupPackets  = counter("group_received_packets_total", "Packets received from the channel's groups.", "domain", "channel")
	groupLost     = counter("group_lost_packets_total", "Packets that were missing when a later one came, repaired or not.", "domain", "channel")
)

// series holds a domain's metrics per peer and per group. Their labels outlast ports and
// group addresses, which would make a new time series of each call.
type series struct{ peers, groups rows }

// A row sums the connections or groups that share a label.
type row struct {
	counterSet
	connections     int
	queued, backlog int64
	island, unicast bool
}

type rows map[string]*row

// next returns the rows for these labels, with the counters of those that were there
// before. A label keeps its row while it lasts, and earlier ones get the free rows first.
func (r rows) next(labels []string) rows {
	now := rows{}
	for _, l := range labels {
		if old := r[l]; old != nil {
			now[l] = &row{counterSet: old.counterSet}
		}
	}
	for _, l := range labels {
		if now[l] == nil && len(now) < mostSeries {
			now[l] = &row{}
		}
	}
	for _, l := range labels {
		if now[l] == nil && now[overflow] == nil {
			now[overflow] = &row{counterSet: cmp.Or(r[overflow], &row{}).counterSet}
		}
	}
	return now
}

func (r rows) of(label string) *row { return cmp.Or(r[label], r[overflow]) }

func peerLabel(gateway, peer string) string { return text.Quote(cmp.Or(gateway, hostOf(peer))) }

// next returns the series for a new snapshot. s is nil for the first.
func (s *series) next(d *Domain, g growth) *series {
	s = cmp.Or(s, &series{})
	var nodes, terminals, channels []string
	for _, c := range d.Connections {
		if c.Upward || c.Scheme == "map" {
			nodes = append(nodes, peerLabel(c.Gateway, c.Peer))
		} else {
			terminals = append(terminals, peerLabel(c.Gateway, c.Peer))
		}
	}
	for _, group := range d.Groups {
		channels = append(channels, strconv.Itoa(int(group.Channel)))
	}
	now := &series{s.peers.next(append(nodes, terminals...)), s.groups.next(channels)}
	able := d.multicastPeers()
	for _, c := range d.Connections {
		r := now.peers.of(peerLabel(c.Gateway, c.Peer))
		r.connections++
		r.queued += c.Queued
		r.backlog += c.Backlog
		if more, ok := g.peers[c.Peer]; ok {
			r.add(more)
			r.island = true
			r.unicast = r.unicast || (able[c.Peer] && c.Path == mapnet.Unicast)
		}
	}
	for i, channel := range channels {
		now.groups.of(channel).add(g.groups[i])
	}
	return now
}

func (out scrape) series(domain string, s *series) {
	for peer, r := range s.peers {
		emit(out, peerConnections, r.connections, domain, peer)
		emit(out, peerQueued, r.queued, domain, peer)
		emit(out, peerBacklog, r.backlog, domain, peer)
		if r.island {
			emit(out, peerUnicast, bit(r.unicast), domain, peer)
			emit(out, peerSent, r.sent, domain, peer)
			emit(out, peerReceived, r.received, domain, peer)
			emit(out, peerSaved, r.saved, domain, peer)
			emit(out, peerFallbacks, r.fallbacks, domain, peer)
		}
	}
	for channel, r := range s.groups {
		emit(out, groupSent, r.sent, domain, channel)
		emit(out, groupRepairs, r.repaired, domain, channel)
		emit(out, groupReceived, r.received, domain, channel)
		emit(out, groupPackets, r.packets, domain, channel)
		emit(out, groupLost, r.lost, domain, channel)
	}
}
