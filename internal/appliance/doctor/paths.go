package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

const (
	briefListen = 2 * time.Second
	// fullListen is a little more than the usual interval between queries.
	fullListen = 130 * time.Second
)

// A diagnosis is the worst symptom among the flows that this gateway receives.
type diagnosis struct {
	symptom   admin.Symptom
	example   string // a flow that shows it, and the gateway's reason
	multicast int    // flows that arrive that way
	fallbacks uint64
}

func diagnose(domains []admin.Domain) diagnosis {
	var g diagnosis
	for _, d := range domains {
		g.fallbacks += d.Counters.Fallbacks
		for _, f := range d.Flows {
			if f.Path == mapnet.Multicast {
				g.multicast++
			}
			if s := d.Symptom(f); s > g.symptom {
				g.symptom = s
				g.example = fmt.Sprintf("channel %d of %q comes from %s by unicast (%s)", f.Channel, d.Name, f.From, f.Reason)
			}
		}
	}
	return g
}

func (e *exam) checkPaths(ctx context.Context) {
	var g diagnosis
	if e.status != nil {
		g = diagnose(e.status.Domains)
	}
	recovered := g.symptom == admin.Sound && g.fallbacks > 0
	heard, evidence := e.listen(ctx, g.symptom == admin.Stopped || recovered)
	cause, fix := e.whyStopped(heard, evidence)
	switch g.symptom {
	case admin.Stopped:
		e.add("multicast", netcfg.Fault, "multicast worked and then stopped: "+g.example, cause, fix)
	case admin.Lossy:
		e.add("multicast", netcfg.Fault, "multicast arrives with too much loss: "+g.example,
			"a slow or congested port, a switch's storm control, Wi-Fi, or too small a receive buffer", "mapgw probe")
	case admin.Slow:
		e.add("multicast", netcfg.Warning, "multicast is slower here than unicast: "+g.example,
			"Wi-Fi, or a switch that limits the rate of multicast on this port", "use a cable, or lift the limit; until then this host costs a copy of its own")
	case admin.Unproven:
		// A flow that has only just begun looks the same.
		e.add("multicast", netcfg.Warning, "multicast has not been seen to work: "+g.example,
			"if this lasts, a firewall or a switch drops the groups, or an MTU on the way drops full datagrams", "mapgw probe")
	case admin.Sound:
		if recovered {
			e.add("multicast", netcfg.Warning, "flows have fallen back to unicast "+count(g.fallbacks, "time")+", though none is there now", "if it recurs, "+cause, fix)
		} else if e.status != nil {
			e.ok("multicast", fmt.Sprintf("%s arriving by multicast, and none has fallen back", count(g.multicast, "flow")))
		}
	}
}

// whyStopped names the likeliest cause of multicast that worked for a while.
func (e *exam) whyStopped(heard bool, evidence string) (cause, fix string) {
	if i := slices.IndexFunc(e.findings, func(f netcfg.Finding) bool {
		return f.Severity == netcfg.Fault && slices.Contains([]string{"interface", "mtu", "rp_filter", "firewall"}, f.Check)
	}); i >= 0 {
		return "most likely the fault above: " + e.findings[i].Summary, e.findings[i].Fix
	}
	if heard || e.cfg.Host.Querier || !e.onLAN() {
		return "memberships are being renewed or need not be, so look for a new filter or a smaller MTU between the hosts", "mapgw probe"
	}
	return "most likely a snooping switch with no querier, which forgets this host's memberships after some minutes" + evidence,
		e.addQuerier()
}

// listen waits for a query if the user asked or there is a reason to. If none
// came, evidence says so, in words that fit into a finding's cause.
func (e *exam) listen(ctx context.Context, suspect bool) (heard bool, evidence string) {
	wanted := suspect || e.Listen != 0
	if !e.onLAN() || !wanted {
		return false, ""
	}
	wait := cmp.Or(e.Listen, briefListen)
	ifi := e.choice.Interface
	ipv6 := e.pool().Addr().Is6()
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	from, err := netcfg.AwaitQuery(ctx, ifi, ipv6)
	silence := fmt.Sprintf("no query came on %s in %v", ifi.Name, wait)
	switch {
	case err == nil && from.IsUnspecified():
		e.ok("querier", "a switch queries on "+ifi.Name)
	case err == nil:
		e.ok("querier", fmt.Sprintf("%s queries on %s", from, ifi.Name))
	case !errors.Is(err, context.DeadlineExceeded):
		e.add("querier", netcfg.Warning, "queries could not be listened for", err.Error(), fmt.Sprintf("%s --listen %v", e.asRoot(), fullListen))
		return false, ""
	case e.Listen > 0:
		// Without a snooping switch, no querier is needed.
		e.add("querier", netcfg.Warning, silence, "if a switch snoops, multicast will stop some minutes after each join; queries usually come every 125s",
			e.addQuerier())
	}
	if wait < fullListen {
		silence += fmt.Sprintf("; --listen %v would make sure", fullListen)
	}
	return err == nil, " (" + silence + ")"
}

// addQuerier returns the fix that makes the gateway a querier.
// A switch's own is better, but no
// command here turns that on.
func (e *exam) addQuerier() string {
	edit := "set querier = true under [host]"
	if e.cfg.Multicast.Interface == "" { // without which the file would be refused
		edit += fmt.Sprintf(" and interface = %q under [multicast]", e.choice.Interface.Name)
	}
	return "install -D -m 644 /usr/share/mapgw/host.conf /etc/systemd/system/mapgw.service.d/host.conf && systemctl daemon-reload && " +
		"editor " + e.file() + " && systemctl restart mapgw  # " + edit + ", unless the switch can query"
}
