package admin

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/cluster"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

// longestNote bounds each text of a summary, in characters.
const longestNote = 120

// A summary is what a gateway tells the cluster of itself, for the others' pages.
type summary struct {
	Fault   string          `json:"fault,omitempty"`   // the first, if there are any
	Warning string          `json:"warning,omitempty"` // the first that the others cannot see for themselves
	Domains []domainSummary `json:"domains"`
}

type domainSummary struct {
	Name string `json:"name"`
	// Uplink is the peer of the upward connection if that is no member. Path and Reason
	// describe that connection, to a member or not.
	Uplink      string      `json:"uplink,omitempty"`
	Path        mapnet.Path `json:"path,omitempty"`
	Reason      string      `json:"reason,omitempty"`
	Connections int         `json:"connections,omitempty"` // downward
	Saved       float64     `json:"saved,omitempty"`       // net octets since it started
	Full        string      `json:"full,omitempty"`        // the limit that keeps users out
	Traffic     *traffic    `json:"traffic,omitempty"`
}

// Summary returns what the gateway gossips, so that every member's page can draw it.
func (s *Server) Summary(ctx context.Context) []byte {
	status, err := s.snapshot(ctx)
	if err != nil {
		status.Findings.Fault(CheckGateway, err.Error(), ShowLog)
	}
	sum := summarize(&status, s.meter.read(time.Now(), &status))
	for {
		// It holds no value that JSON lacks. Domains that do not fit are drawn without traffic.
		if b, _ := json.Marshal(sum); len(b) <= cluster.MaxSummary {
			return b
		}
		sum.Domains = sum.Domains[:len(sum.Domains)*7/8]
	}
}

func summarize(s *Status, readings map[string]reading) (sum summary) {
	if faults := s.Faults(); len(faults) > 0 {
		sum.Fault = clip(faults[0], longestNote)
	}
	if i := slices.IndexFunc(s.Findings, Finding.worthTelling); i >= 0 {
		sum.Warning = clip(s.Findings[i].Summary, longestNote)
	}
	for _, d := range s.Domains {
		ds := domainSummary{Name: d.Name, Full: d.limitReached(), Saved: rounded(float64(d.NetSavedBytes)), Traffic: readings[d.Name].own}
		for _, c := range d.Connections {
			if !c.Upward {
				ds.Connections++
				continue
			}
			ds.Path = c.Path
			ds.Reason = clip(d.reason(c), longestNote)
			if c.Gateway == "" {
				ds.Uplink = c.Peer
			}
		}
		sum.Domains = append(sum.Domains, ds)
	}
	return sum
}

// worthTelling leaves out the warnings that every member has, and those that a caller can
// change at will, which would make gossip of each call.
func (f Finding) worthTelling() bool {
	return f.Severity == netcfg.Warning && !slices.Contains([]Check{CheckMember, CheckDomainName, CheckCalls}, f.Check)
}

// reason says why a connection is on unicast. Only the receiving end of a flow knows.
func (d *Domain) reason(c Connection) string {
	if c.Path != mapnet.Unicast {
		return ""
	}
	reason := ""
	for _, f := range d.Flows {
		graver := reason == "" || d.Symptom(f) > symptomOf(reason)
		if f.From == c.Peer && f.Path == mapnet.Unicast && graver {
			reason = f.Reason
		}
	}
	if reason != "" {
		return reason
	}
	for _, p := range d.Peers {
		if p.Peer == c.Peer && hasMulticast(p) {
			return ""
		}
	}
	if c.Scheme == "map" {
		return "the two ends have no multicast protocol in common"
	}
	return "a " + c.Scheme + ":// connection has no multicast"
}

// parseSummary returns an empty summary for one that it cannot read.
func parseSummary(b []byte) (sum summary) {
	if json.Unmarshal(b, &sum) != nil {
		return summary{}
	}
	return sum
}

func (sum summary) domain(name string) domainSummary {
	for _, d := range sum.Domains {
		if d.Name == name {
			return d
		}
	}
	return domainSummary{}
}

func clip(s string, most int) string {
	if runes := []rune(s); len(runes) > most {
		return string(runes[:most-1]) + "…"
	}
	return s
}
