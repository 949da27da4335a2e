// Package admin shows a running gateway over HTTP: its status as JSON and as
// tables, its health, its Prometheus metrics and a live page. It also carries the
// operator's few requests, and has the client that the commands use.
package admin

import (
	"context"
	"encoding/json"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	"github.com/mapgw/mapgw/internal/codec/text"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

// A Source takes a snapshot of a gateway.
type Source func(context.Context) (Status, error)

// Status is the JSON at /status. Its lists are never null.
type Status struct {
	Name    string    `json:"name"`
	Version string    `json:"version"`
	Started time.Time `json:"started"`
	Listen  Listen    `json:"listen"`
	// Findings has all that is wrong. Status.Derive works it out from Local and the rest.
	Findings Findings `json:"findings"`
	Local    Local    `json:"-"`
	// Problems are the faults of the host, the listeners and the cluster.
	Problems      []string `json:"problems"`
	RefusedReload string   `json:"refused_reload"` // why the last reload failed, if it did
	Draining      bool     `json:"draining"`       // it is to be a leaf in every domain

	Members []string   `json:"members"` // this gateway's name among them
	Cluster []Member   `json:"cluster"` // empty outside a cluster
	Missing []Absentee `json:"missing"`
	Domains []Domain   `json:"domains"`

	Choice     Choice                   `json:"choice"`
	Interfaces []mapnet.InterfaceStatus `json:"interfaces"`
	Queriers   []netcfg.QuerierStatus   `json:"queriers"`

	Keys            []string                `json:"keys"` // their public ids, the one in use first
	Security        mapnet.SecurityCounters `json:"security"`
	LimitRefusals   uint64                  `json:"limit_refusals"`
	DroppedLogLines uint64                  `json:"dropped_log_lines"`
}

// Listen is where the gateway takes calls. An address is empty if its listener is off.
type Listen struct {
	T123 string `json:"t123"`
	MAP  string `json:"map"`
}

// An Absentee is a gateway that should be a member and is not. Of an entry of cluster.join
// that has never answered, only Name is known.
type Absentee struct {
	Name     string     `json:"name"`
	Address  netip.Addr `json:"address,omitzero"`
	LastSeen time.Time  `json:"last_seen,omitzero"`
	Domains  []string   `json:"domains"`
}

// Choice is the interface that leads to the gateway's peers.
type Choice struct {
	Interface string `json:"interface"` // empty if there is none yet
	Why       string `json:"why"`
}

// A Member is a live gateway of the cluster, as it describes itself.
type Member struct {
	Name      string           `json:"name"`
	Address   netip.AddrPort   `json:"address"` // of its MAP listener
	Priority  int              `json:"priority"`
	Started   time.Time        `json:"started"`
	Draining  bool             `json:"draining"`
	Hidden    bool             `json:"hidden"` // some member cannot call it
	Gossip    netip.Addr       `json:"-"`
	Silence   cluster.Silence  `json:"-"`
	Positions []DomainPosition `json:"seats"`
	Summary   []byte           `json:"-"` // what its Server.Summary returned
}

// A DomainPosition is a member's position in one domain.
type DomainPosition struct {
	Domain string `json:"domain"`
	Position
}

// A Position is a gateway's place in a tree. Top and Parent are gateways' names.
type Position struct {
	Top     string `json:"top"`
	Parent  string `json:"parent"` // empty at the top
	Depth   int    `json:"depth"`
	Error   string `json:"error,omitempty"` // why the gateway stays out of a better tree
	Relay   bool   `json:"relay"`           // it multicasts what its parent's multicast does not bring
	Outside bool   `json:"-"`               // it is a top with an uplink of its own
}

// Both layers call their snapshot Status; a struct can embed only one of a name.
type (
	MCS = mcs.Status
	MAP = mapnet.Status
)

// Domain is one domain as each layer sees it. In JSON their fields lie side by side.
type Domain struct {
	MCS
	ChannelList []mcs.ChannelStatus `json:"channel_list"`
	Uplink      Uplink              `json:"uplink"`
	Position    Position            `json:"position,omitzero"` // in a cluster
	Survival    Survival            `json:"survival"`
	Services    []Service           `json:"services"`
	MAP

	// Status.Derive works out the rest.
	Connections []Connection `json:"connections"`
	Slowest     Backlog      `json:"slowest,omitzero"`
	// NetSavedBytes is the unicast copies not sent, less what multicast cost instead.
	NetSavedBytes int64 `json:"net_saved_bytes"`
}

// A Connection is an MCS connection with what the other layers know of it.
type Connection struct {
	mcs.ConnectionStatus
	Gateway string      `json:"gateway"` // the member at the other end, if that is known
	Path    mapnet.Path `json:"path"`
	// Backlog is the greater of Queued and what flows wait to have acknowledged.
	Backlog int64 `json:"backlog"`
}

// idle is the Path of a connection that could use multicast, and carries no flow.
const idle mapnet.Path = "idle"

// A Backlog names the connection at or beyond which the slowest receiver is.
type Backlog struct {
	Peer    string `json:"peer"`
	Gateway string `json:"gateway"`
	Bytes   int64  `json:"bytes"`
}

// Uplink is the state of a domain's configured call to a higher provider.
type Uplink struct {
	State   UplinkState `json:"state"`
	Address string      `json:"address,omitempty"`
	Error   string      `json:"error,omitempty"` // why it is down
}

// UplinkState is a word for people and programs alike.
type UplinkState string

const (
	UplinkNone    UplinkState = "none"
	UplinkUp      UplinkState = "up"
	UplinkDown    UplinkState = "down"     // being dialled
	UplinkPerCall UplinkState = "per-call" // a passthrough domain dials for each caller
)

// WriteJSON writes s as /status serves it.
func WriteJSON(w io.Writer, s Status) error {
	s.fillLists()
	encoded, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	_, err = w.Write(append(text.EscapeJSON(encoded), '\n'))
	return err
}

// fillLists spares a reader of the JSON from telling null from empty.
func (s *Status) fillLists() {
	fill(&s.Findings)
	fill(&s.Missing)
	for i := range s.Missing {
		fill(&s.Missing[i].Domains)
	}
	fill(&s.Problems)
	fill(&s.Members)
	fill(&s.Interfaces)
	fill(&s.Queriers)
	fill(&s.Keys)
	fill(&s.Cluster)
	for i := range s.Cluster {
		fill(&s.Cluster[i].Positions)
	}
	fill(&s.Domains)
	for i := range s.Domains {
		d := &s.Domains[i]
		fill(&d.Connections)
		fill(&d.ChannelList)
		for j := range d.ChannelList {
			fill(&d.ChannelList[j].Peers)
		}
		fill(&d.Services)
		for j := range d.Services {
			fill(&d.Services[j].Listen)
			fill(&d.Services[j].Viewers)
		}
		fill(&d.Groups)
		fill(&d.Peers)
		fill(&d.Flows)
		for j := range d.Flows {
			fill(&d.Flows[j].To)
		}
	}
}

// fill copies the list, so that changes to its elements do not reach the caller's.
func fill[List ~[]T, T any](list *List) {
	*list = slices.Clone(*list)
	if *list == nil {
		*list = List{}
	}
}
