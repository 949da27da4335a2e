package admin

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
)

// mostNeighbours bounds the nodes outside the cluster that a tree shows.
const mostNeighbours = 200

// A tree is the JSON at /tree: all that the page draws. Its texts have passed
// through [text.Quote].
type tree struct {
	Name    string       `json:"name"`
	Version string       `json:"version"`
	Uptime  int64        `json:"uptime"` // seconds, since the clock of the browser may differ
	Cluster bool         `json:"cluster"`
	Faults  []string     `json:"faults"`
	Domains []domainTree `json:"domains"`
}

type domainTree struct {
	Name    string `json:"name"`
	Slowest string `json:"slowest"`
	Backlog int64  `json:"backlog"`
	Nodes   []node `json:"nodes"`
}

// A node is a provider, with the link to its parent. Gossip is not atomic, so Parent
// may name no node, and parents may even form a ring for a moment.
type node struct {
	ID     string `json:"id"`
	Parent string `json:"parent"`
	Name   string `json:"name"`
	Self   bool   `json:"self"`
	// Reports is true of a gateway that speaks for itself, and false of a neighbour
	// that is known only from the near end of its connection.
	Reports   bool        `json:"reports"`
	Address   string      `json:"address"`
	Path      mapnet.Path `json:"path"` // empty if there is no link, or no word of it yet
	Reason    string      `json:"reason"`
	Fault     string      `json:"fault"`
	Terminals int         `json:"terminals"`
	Saved     float64     `json:"saved"`
	Traffic   *traffic    `json:"traffic"` // null if it is not known
}

func memberID(name string) string { return "gateway " + text.Quote(name) }
func peerID(peer string) string   { return "peer " + text.Quote(peer) }

func drawTree(s *Status, readings map[string]reading) tree {
	t := tree{Name: text.Quote(s.Name), Version: text.Quote(s.Version), Uptime: int64(time.Since(s.Started).Seconds()), Cluster: len(s.Cluster) > 0, Faults: []string{}, Domains: []domainTree{}}
	for _, fault := range s.Faults() {
		t.Faults = append(t.Faults, text.Quote(fault))
	}
	summaries := map[string]summary{}
	for _, m := range s.Cluster {
		summaries[m.Name] = parseSummary(m.Summary)
	}
	summaries[s.Name] = summarize(s, readings)
	for i := range s.Domains {
		d := &s.Domains[i]
		dt := domainTree{Name: text.Quote(d.Name), Slowest: text.Quote(label(d.Slowest.Gateway, d.Slowest.Peer, text.Quote)), Backlog: d.Slowest.Bytes}
		self := Member{Name: s.Name}
		for _, m := range s.Cluster {
			if p, seated := m.position(d.Name); m.Name == s.Name {
				self = m
			} else if seated && !d.Passthrough {
				dt.addMember(m, p, summaries[m.Name], d.Name)
			}
		}
		dt.addMember(self, d.Position, summaries[s.Name], d.Name).Self = true
		dt.addNeighbours(s, d, readings[d.Name])
		dt.countTerminals()
		t.Domains = append(t.Domains, dt)
	}
	return t
}

func (t *domainTree) addMember(m Member, p Position, sum summary, domain string) *node {
	d := sum.domain(domain)
	n := node{
		ID: memberID(m.Name), Name: text.Quote(m.Name), Reports: true, Path: d.Path,
		Reason: text.Quote(clip(d.Reason, longestNote)), Fault: text.Quote(clip(sum.Fault, longestNote)),
		Terminals: d.Connections, Saved: d.Saved, Traffic: d.Traffic,
	}
	if m.Address.IsValid() {
		n.Address = text.Quote(m.Address.String())
	}
	if p.Parent != "" {
		n.Parent = memberID(p.Parent)
	} else if d.Uplink != "" {
		n.Parent = peerID(d.Uplink)
		if !slices.ContainsFunc(t.Nodes, func(other node) bool { return other.ID == n.Parent }) {
			t.Nodes = append(t.Nodes, node{ID: n.Parent, Name: text.Quote(d.Uplink), Address: text.Quote(d.Uplink)})
		}
	}
	if n.Parent == "" || !slices.Contains([]mapnet.Path{mapnet.Multicast, mapnet.Unicast, idle}, n.Path) {
		n.Path = ""
	}
	t.Nodes = append(t.Nodes, n)
	return &t.Nodes[len(t.Nodes)-1]
}

// addNeighbours adds the providers below this gateway that are no members. A plain
// connection with only attachments below it, which make a height of 1, is a terminal.
func (t *domainTree) addNeighbours(s *Status, d *Domain, r reading) {
	members := s.children(d.Name)
	room := mostNeighbours
	for _, c := range d.Connections {
		isTerminal := c.Scheme != "map" && c.Height <= 1
		isMember := len(members[addressOf(c.Peer)]) > 0
		if c.Upward || isTerminal || isMember || room == 0 {
			continue
		}
		room--
		t.Nodes = append(t.Nodes, node{
			ID: peerID(c.Peer), Parent: memberID(s.Name), Name: text.Quote(c.Peer), Address: text.Quote(c.Scheme + "://" + c.Peer),
			Path: c.Path, Reason: text.Quote(d.reason(c)), Traffic: r.peers[c.Peer],
		})
	}
}

// countTerminals leaves, of a gateway's downward connections, those that are not drawn.
func (t *domainTree) countTerminals() {
	children := map[string]int{}
	for _, n := range t.Nodes {
		children[n.Parent]++
	}
	for i := range t.Nodes {
		n := &t.Nodes[i]
		n.Terminals = max(0, n.Terminals-children[n.ID])
	}
}
