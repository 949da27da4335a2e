package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/netcfg"
)

// ownChecks are the gateway's findings that the doctor looks into for itself.
var ownChecks = []admin.Check{admin.CheckPath, admin.CheckReload, admin.CheckSockets, admin.CheckUplink}

func (e *exam) fetchStatus(ctx context.Context) {
	host, port, err := net.SplitHostPort(cmp.Or(e.Admin, e.cfg.Listen.Admin))
	if err != nil {
		e.ok("gateway", "listen.admin is off, so only the host is checked")
		return
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	address := net.JoinHostPort(host, port)
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	switch s, err := admin.Fetch(ctx, address); {
	case err == nil:
		e.status = &s
		e.ok("gateway", fmt.Sprintf("%q answers at %s", s.Name, address))
	case isStuck(err):
		e.stuck = true
		e.add("gateway", netcfg.Fault, "the gateway at "+address+" is stuck or stopping", err.Error(), admin.ShowLog+" && systemctl restart mapgw")
	case e.Admin != "":
		e.add("gateway", netcfg.Fault, "no gateway gives its status at "+address, err.Error(), "systemctl status mapgw")
	default:
		e.ok("gateway", "none answers at "+address+", so only the host is checked")
	}
}

// isStuck tells a gateway that holds its port and gives no status from one that is not running.
func isStuck(err error) bool {
	if answer, ok := errors.AsType[*admin.AnswerError](err); ok {
		return answer.Code == http.StatusServiceUnavailable
	}
	return errors.Is(err, context.DeadlineExceeded)
}

// checkGateway passes on what the gateway knows to be wrong.
func (e *exam) checkGateway() {
	if e.status == nil {
		return
	}
	for _, f := range e.status.Findings {
		switch {
		case slices.Contains(ownChecks, f.Check):
		case f.Severity == netcfg.Fault:
			e.add("gateway", f.Severity, "the gateway is degraded", f.Summary, e.instead(f.Fix))
		default:
			e.add("gateway", netcfg.Warning, "the gateway serves, but warns", f.Summary, e.instead(f.Fix))
		}
	}
	if cause := e.status.RefusedReload; cause != "" {
		e.add("gateway", netcfg.Warning, "the gateway refused its last reload, and runs on the settings from before",
			strings.ReplaceAll(cause, "\n", "; "), "mapgw check --config "+e.file()+" && systemctl restart mapgw")
	}
	for _, i := range e.status.Interfaces {
		where := i.Name
		if i.IPv6 {
			where += " for IPv6"
		}
		got := fmt.Sprintf("the gateway asked for %d octets of receive buffer on %s and got %d", i.ReceiveBufferWanted, where, i.ReceiveBuffer)
		switch {
		case i.Error != "":
			// Another interface may be left from a peer that is long gone.
			severity := netcfg.Warning
			if i.Name == e.status.Choice.Interface {
				severity = netcfg.Fault
			}
			e.add("gateway", severity, "the gateway has no multicast sockets on "+where, i.Error, admin.ShowLog)
		case i.ReceiveBuffer < i.ReceiveBufferWanted:
			e.add("rmem_max", netcfg.Warning, got, "net.core.rmem_max caps it, so bursts are lost sooner and senders must slow down",
				fmt.Sprintf("sysctl -w net.core.rmem_max=%d && systemctl restart mapgw", i.ReceiveBufferWanted))
		default:
			e.ok("rmem_max", got)
		}
	}
	for _, d := range e.status.Domains {
		e.checkSurvival(d)
		if d.Uplink.State == admin.UplinkDown {
			e.add("uplink", netcfg.Fault, fmt.Sprintf("domain %q cannot reach %s", d.Name, d.Uplink.Address),
				cmp.Or(d.Uplink.Error, "it has not answered yet"), admin.ShowLog)
		}
	}
}

// checkSurvival warns only where there are other gateways to survive.
func (e *exam) checkSurvival(d admin.Domain) {
	verdict := d.Survival.String()
	hasCompany := len(e.status.Cluster) > 1 && !d.Passthrough
	switch {
	case verdict == "":
	case d.Survival.Survives || !hasCompany:
		e.ok("survival", fmt.Sprintf("domain %q %s", d.Name, verdict))
	default:
		e.add("survival", netcfg.Warning, fmt.Sprintf("domain %q cannot survive the loss of a gateway", d.Name), d.Survival.Reason,
			"upgrade every gateway and map:// client, and let the cluster place the gateways")
	}
}

// instead replaces the bare advice to run the doctor, which the user has just taken.
func (e *exam) instead(fix string) string {
	if fix != admin.RunDoctor {
		return fix
	}
	if i := slices.IndexFunc(e.findings, func(f netcfg.Finding) bool { return f.Severity == netcfg.Fault }); i >= 0 {
		return e.findings[i].Fix
	}
	return admin.ShowLog
}
