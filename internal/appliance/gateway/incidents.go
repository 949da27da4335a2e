package gateway

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	mapnet "github.com/mapgw/mapgw/map"
)

// incidentLife is how long an incident stays in the status.
const incidentLife = 5 * time.Minute

// An incidentKind is trouble that leaves no state behind, only a warning in the log.
type incidentKind struct {
	message, words string // how that warning begins, and what its cause says
	check          admin.Check
	summary, fix   string
}

var incidentKinds = [...]incidentKind{
	{"terminal refused", "", admin.CheckCalls, "a terminal was refused for its address",
		"if it should be served, list its subnet in security.allow and reload"},
	{"call refused at a limit", "", admin.CheckCalls, "a call was refused at a limit",
		"raise that limit under [limits] and reload, or stop that caller"},
	{"call refused", "rt-no-such-domain", admin.CheckCalls, "a caller asked for a domain that is not here",
		"mend the caller's address, or add that name to a domain's selectors"},
	{"call refused", "rt-parameters-unacceptable", admin.CheckCalls, "a caller could not accept the domain's parameters",
		"they are fixed while anyone is in the domain, and its first terminal may have lowered them: mapgw status --json shows them"},
	{"call failed", mapnet.ErrKey.Error(), admin.CheckCalls, "a caller has another key, or none",
		"give every gateway and map:// client the same key file"},
	{"cannot accept a connection", "", admin.CheckCalls, "the host could not take a call",
		"raise LimitNOFILE or ulimit -n, or free memory"},
	{"socket error", "", admin.CheckMulticast, "a datagram socket failed", admin.RunDoctor + ": look at the firewall and the routes"},
	{"cannot join a group", "", admin.CheckMulticast, "a group could not be joined", admin.RunDoctor},
}

// incidents holds the latest of each kind. The zero value is ready to use.
type incidents struct {
	mu     sync.Mutex
	latest [len(incidentKinds)]incident
}

type incident struct {
	at          time.Time
	peer, cause string
}

// note takes any warning of the log.
func (all *incidents) note(r slog.Record) {
	in := incident{at: r.Time}
	for a := range r.Attrs {
		switch a.Key {
		case "peer":
			in.peer = a.Value.String()
		case "cause", "error":
			in.cause = a.Value.String()
		}
	}
	for i, kind := range incidentKinds {
		if strings.HasPrefix(r.Message, kind.message) && strings.Contains(in.cause, kind.words) {
			all.mu.Lock()
			all.latest[i] = in
			all.mu.Unlock()
			return
		}
	}
}

func (all *incidents) report(found *admin.Findings, now time.Time) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for i, in := range all.latest {
		if now.Sub(in.at) > incidentLife {
			continue
		}
		kind := incidentKinds[i]
		summary := kind.summary
		if in.peer != "" {
			summary += fmt.Sprintf(" (%s)", in.peer)
		}
		found.Warn(kind.check, summary+": "+in.cause, kind.fix)
	}
}
