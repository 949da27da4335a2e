// Package admin shows a running gateway over HTTP: its status as JSON and as
// tables, its health, and its Prometheus metrics.
package admin

import (
	"context"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// A Source takes a snapshot of a gateway.
type Source func(context.Context) (Status, error)

// Status is the JSON at /status. Its lists are never null.
type Status struct {
	Name    string   `json:"name"`
	Members []string `json:"members"`
	Domains []Domain `json:"domains"`
}

// Both layers call their snapshot Status; a struct can embed only one of a name.
type (
	MCS = mcs.Status
	MAP = mapnet.Status
)

// Domain is one domain as each layer sees it. In JSON their fields lie side by side.
type Domain struct {
	MCS
	Uplink Uplink `json:"uplink"`
	MAP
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

// fillLists spares a reader of the JSON from telling null from empty.
func (s *Status) fillLists() {
	fill(&s.Members)
	fill(&s.Domains)
	for i := range s.Domains {
		d := &s.Domains[i]
		fill(&d.Connections)
		fill(&d.Groups)
		fill(&d.Flows)
		for j := range d.Flows {
			fill(&d.Flows[j].To)
		}
	}
}

func fill[T any](list *[]T) {
	if *list == nil {
		*list = []T{}
	}
}
