package admin

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/netcfg"
)

// A Finding is something that is wrong with a gateway. A fault makes /healthz fail, and a
// warning does not.
type Finding struct {
	Check    Check           `json:"check"`
	Severity netcfg.Severity `json:"severity"`
	Summary  string          `json:"summary"`
	Fix      string          `json:"fix"`
}

// A Check is the stable name of a kind of finding.
type Check string

// The checks. docs/monitoring.md says what each finds.
const (
	CheckCalls       Check = "calls"
	CheckCapacity    Check = "capacity"
	CheckCertificate Check = "certificate"
	CheckCluster     Check = "cluster"
	CheckDomainName  Check = "domain_name"
	CheckGateway     Check = "gateway"
	CheckHost        Check = "host"
	CheckInterface   Check = "interface"
	CheckListener    Check = "listener"
	CheckLog         Check = "log"
	CheckMember      Check = "member"
	CheckMulticast   Check = "multicast"
	CheckPassthrough Check = "passthrough"
	CheckPath        Check = "path"
	CheckPlace       Check = "place"
	CheckReceiver    Check = "receiver"
	CheckReload      Check = "reload"
	CheckService     Check = "service"
	CheckSockets     Check = "sockets"
	CheckUplink      Check = "uplink"
)

// The fixes for what only the log, or a look at the host, can explain.
const (
	ShowLog   = "journalctl -u mapgw -e"
	RunDoctor = "sudo mapgw doctor"
)

// Findings is a list that checks add to.
type Findings []Finding

// Fault adds what keeps the gateway from doing its job.
func (all *Findings) Fault(check Check, summary, fix string) {
	*all = append(*all, Finding{check, netcfg.Fault, summary, fix})
}

// Warn adds what an operator should know, although terminals are served.
func (all *Findings) Warn(check Check, summary, fix string) {
	*all = append(*all, Finding{check, netcfg.Warning, summary, fix})
}

// Summaries returns those of the findings with a severity.
func (all Findings) Summaries(severity netcfg.Severity) (summaries []string) {
	for _, f := range all {
		if f.Severity == severity {
			summaries = append(summaries, f.Summary)
		}
	}
	return summaries
}

// Faults returns every reason for which the gateway is not healthy.
func (s *Status) Faults() []string { return s.Findings.Summaries(netcfg.Fault) }

// Local is what a gateway knows beyond its status, for [Status.Derive] to judge by.
type Local struct {
	Findings Findings
	// Multicast says that it is turned on, and Sends that this gateway is to send it too.
	Multicast, Sends bool
	// Subnets are the attached ones. Beyond them, unicast is nothing to wonder at.
	Subnets []netip.Prefix
	// Gossip is this gateway's address in its cluster.
	Gossip netip.Addr
}

// diagnose returns the faults, and then the warnings.
func (s *Status) diagnose() Findings {
	all := slices.Clone(s.Local.Findings)
	explained := all.Summaries(netcfg.Fault)
	for _, problem := range s.Problems {
		if !slices.Contains(explained, problem) {
			all.Fault(CheckGateway, problem, ShowLog)
		}
	}
	for _, i := range s.Interfaces {
		// Another interface may have been left behind by a peer that is long gone.
		if i.Error != "" && i.Name == s.Choice.Interface {
			all.Fault(CheckSockets, fmt.Sprintf("no multicast on %s: %s", i.Name, i.Error), RunDoctor)
		}
	}
	all.checkBeacons(s)
	for i := range s.Domains {
		d := &s.Domains[i]
		all.checkUpward(d)
		all.checkRoom(s, d)
		all.checkPaths(s, d)
		all.checkDrops(d)
		all.checkServices(d)
	}
	all.checkMembers(s)
	if s.RefusedReload != "" {
		all.Warn(CheckReload, "the last reload was refused: "+s.RefusedReload, "mend the file and reload again, or restart if it says so")
	}
	slices.SortStableFunc(all, func(a, b Finding) int { return bit(b.Severity == netcfg.Fault) - bit(a.Severity == netcfg.Fault) })
	return all
}

func (all *Findings) checkUpward(d *Domain) {
	if d.Uplink.State == UplinkDown {
		all.Fault(CheckUplink, fmt.Sprintf("domain %s: uplink %s", d.Name, d.Uplink),
			"start the provider at that address, or mend the domain's uplink, the key or the firewall between them")
	}
	if d.ServerError != "" {
		all.Fault(CheckPassthrough, fmt.Sprintf("domain %s: the last call to %s failed: %s", d.Name, d.Uplink.Address, d.ServerError),
			"start that server, or mend the domain's uplink")
	}
}

// checkRoom asks the top too, which alone knows how full the whole domain is.
func (all *Findings) checkRoom(s *Status, d *Domain) {
	limit := d.limitReached()
	for _, m := range s.Cluster {
		if m.Name == d.Position.Top && m.Name != s.Name {
			limit = cmp.Or(limit, clip(parseSummary(m.Summary).domain(d.Name).Full, longestNote))
		}
	}
	const fix = "raise the limit on every gateway; a domain takes it on once it is empty, and its first terminal may lower it"
	if limit != "" {
		all.Fault(CheckCapacity, fmt.Sprintf("domain %s takes no more users: it is at %s", d.Name, limit), fix)
	}
	if most := d.Parameters.MaxTokens; most > 0 && d.Tokens >= most {
		all.Warn(CheckCapacity, fmt.Sprintf("domain %s grants no more tokens: it is at max_tokens = %d", d.Name, most), fix)
	}
}

// limitReached names the parameter that keeps a further user out, if one does.
func (d *Domain) limitReached() string {
	switch p := d.Parameters; {
	case d.Users == 0:
	case p.MaxUsers > 0 && d.Users >= p.MaxUsers:
		return fmt.Sprint("max_users = ", p.MaxUsers)
	case p.MaxChannels > 0 && d.Users+d.Channels >= p.MaxChannels:
		return fmt.Sprint("max_channels = ", p.MaxChannels)
	}
	return ""
}

func (all *Findings) checkDrops(d *Domain) {
	if len(d.Dropped) == 0 {
		return
	}
	all.Warn(CheckReceiver, fmt.Sprintf("domain %s: %s was dropped for holding the others back: %s", d.Name, dropped(d.Dropped[0]), d.Dropped[0].Cause),
		"look at that program and its link; limits.stall_timeout and min_throughput set how slow is too slow")
}

// list names the first few.
func list(names []string) string {
	const mostNamed = 3
	if more := len(names) - mostNamed; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:mostNamed], ", "), more)
	}
	return strings.Join(names, ", ")
}
