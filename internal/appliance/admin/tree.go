package admin

import (
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

// mostNeighbours bounds the nodes outside the cluster that a tree shows.
const mostNeighbours = 200

// A tree is the JSON at /tree: all that the page draws. Its texts have passed
// through [text.Quote].
type tree struct {
	Name     string       `json:"name"`
	Version  string       `json:"version"`
	Uptime   int64        `json:"uptime"` // seconds, since the clock of the browser may differ
	Cluster  bool         `json:"cluster"`
	Draining bool         `json:"draining"`
	Findings Findings     `json:"findings"`
	Faults   []string     `json:"faults"` // the first release has only these
	Domains  []domainTree `json:"domains"`
}

type domainTree struct {
	Name      string               `json:"name"`
	Survival  string               `json:"survival"`
	Slowest   string               `json:"slowest"`
	Backlog   int64                `json:"backlog"`
	Nodes     []node               `json:"nodes"`
	Terminals listing[terminalRow] `json:"terminals"`
	Channels  listing[channelRow]  `json:"channels"`
	Dropped   listing[dropRow]     `json:"dropped"`
	Services  listing[serviceRow]  `json:"services"`
	Viewers   listing[viewerRow]   `json:"viewers"`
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
	Reports bool        `json:"reports"`
	Address string      `json:"address"`
	Path    mapnet.Path `json:"path"` // empty if there is no link, or no word of it yet
	Reason  string      `json:"reason"`
	Fault   string      `json:"fault"`
	Warning string      `json:"warning"`
	Missing bool        `json:"missing"`
	// Deaf marks a node that multicast does not reach, so that its loss is not measured.
	Deaf      bool     `json:"deaf"`
	Terminals int      `json:"terminals"`
	Saved     float64  `json:"saved"`
	Traffic   *traffic `json:"traffic"` // null if it is not known
}

func memberID(name string) string { return "gateway " + text.Quote(name) }
func peerID(peer string) string   { return "peer " + text.Quote(peer) }

func drawTree(s *Status, readings map[string]reading) tree {
	t := tree{Name: text.Quote(s.Name), Version: text.Quote(s.Version), Uptime: int64(time.Since(s.Started).Seconds()), Cluster: len(s.Cluster) > 0, Findings: Findings{}, Faults: []string{}, Domains: []domainTree{}}
	t.Draining = s.Draining
	for _, f := range s.Findings {
		f.Summary = text.Quote(f.Summary)
		f.Fix = text.Quote(f.Fix)
		t.Findings = append(t.Findings, f)
	}
	t.Faults = append(t.Faults, t.Findings.Summaries(netcfg.Fault)...)
	summaries := map[string]summary{}
	for _, m := range s.Cluster {
		summaries[m.Name] = parseSummary(m.Summary)
	}
	summaries[s.Name] = summarize(s, readings)
	for i := range s.Domains {
		d := &s.Domains[i]
		dt := domainTree{Name: text.Quote(d.Name), Slowest: text.Quote(label(d.Slowest.Gateway, d.Slowest.Peer, text.Quote)), Backlog: d.Slowest.Bytes}
		dt.Survival = text.Quote(d.Survival.String())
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
		dt.addMissing(s, d.Name)
		dt.countTerminals()
		dt.Terminals = listTerminals(d)
		dt.Channels = listChannels(d)
		dt.Dropped = listDrops(d)
		dt.Services, dt.Viewers = listServices(d)
		t.Domains = append(t.Domains, dt)
	}
	return t
}

func (t *domainTree) addMember(m Member, p Position, sum summary, domain string) *node {
	d := sum.domain(domain)
	n := node{
		ID: memberID(m.Name), Name: text.Quote(m.Name), Reports: true, Path: d.Path,
		Reason: text.Quote(clip(d.Reason, longestNote)), Fault: text.Quote(clip(sum.Fault, longestNote)),
		Warning: text.Quote(clip(sum.Warning, longestNote)), Deaf: d.Path == mapnet.Unicast && deafness(d.Reason),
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

// deafness reports whether a reason for unicast means that little or no multicast arrives.
func deafness(reason string) bool {
	s := symptomOf(reason)
	return s != Sound && s != Slow
}

func (t *domainTree) addMissing(s *Status, domain string) {
	for _, m := range s.Missing {
		n := node{ID: "missing " + text.Quote(m.Name) + " " + m.Address.String(), Name: text.Quote(m.Name), Missing: true}
		switch {
		case m.LastSeen.IsZero():
			n.Fault = "missing: it is in cluster.join, and has never answered"
		case slices.Contains(m.Domains, domain):
			n.Address = text.Quote(m.Address.String())
			n.Fault = "missing for " + age(time.Since(m.LastSeen))
		default:
			continue
		}
		t.Nodes = append(t.Nodes, n)
	}
}

// isTerminal reports whether c is a plain connection with only attachments below it, which
// make a height of 1.
func (c Connection) isTerminal() bool { return !c.Upward && c.Scheme != "map" && c.Height <= 1 }

// unheard returns the neighbours that get some flow by unicast although it has a group that
// they could be in.
func (d *Domain) unheard() map[string]bool {
	peers := map[string]bool{}
	able := d.multicastPeers()
	for _, f := range d.Flows {
		for _, to := range f.To {
			if to.Path == mapnet.Unicast && able[to.Peer] && d.meantForGroup(f) {
				peers[to.Peer] = true
			}
		}
	}
	return peers
}

// addNeighbours adds the providers below this gateway that are no members.
func (t *domainTree) addNeighbours(s *Status, d *Domain, r reading) {
	members := s.children(d.Name)
	unheard := d.unheard()
	room := mostNeighbours
	for _, c := range d.Connections {
		isMember := len(members[addressOf(c.Peer)]) > 0
		if c.Upward || c.isTerminal() || isMember || room == 0 {
			continue
		}
		room--
		t.Nodes = append(t.Nodes, node{
			ID: peerID(c.Peer), Parent: memberID(s.Name), Name: text.Quote(c.Peer), Address: text.Quote(c.Scheme + "://" + c.Peer),
			Path: c.Path, Reason: text.Quote(d.reason(c)), Traffic: r.peers[c.Peer], Deaf: unheard[c.Peer],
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
