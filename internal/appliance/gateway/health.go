package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

// renewalTime is how long before its end a certificate is warned of.
const renewalTime = 14 * 24 * time.Hour

// local gathers what the status alone does not show. s has its domains and interfaces.
func (g *Gateway) local(s *admin.Status) admin.Local {
	m := g.Config().Multicast
	l := admin.Local{Multicast: m.Enabled, Sends: m.Proxy != mapnet.ProxyAlways, Gossip: g.Gossip().Addr()}
	l.Subnets, _ = netcfg.AttachedSubnets() // With none, fewer paths are judged.
	found := &l.Findings
	if g.ctx.Err() != nil {
		found.Fault(admin.CheckGateway, "the gateway is stopping, and takes no more calls", "start it again once it has ended")
	}
	g.checkInterfaces(found, s)
	g.checkListeners(found)
	g.checkCertificate(found, time.Now())
	for _, problem := range g.manager.Problems() {
		found.Fault(admin.CheckHost, problem, "bring the interface up, or grant the capability with the drop-in /usr/share/mapgw/host.conf")
	}
	if c := g.cluster.Load(); c != nil {
		for _, problem := range c.Problems() {
			found.Fault(admin.CheckCluster, problem, clusterRemedy(problem))
		}
	}
	for _, d := range g.allDomains() {
		if problem := d.place.problem(); problem != "" {
			found.Fault(admin.CheckPlace, problem, "if this lasts, start the gateways that cluster.join or the uplink names, or mend the way to them")
		}
	}
	g.checkCapacity(found)
	g.incidents.report(found, time.Now())
	if _, last := g.logQueue.Lost(); time.Since(last) < incidentLife {
		found.Warn(admin.CheckLog, "log lines are being lost: their reader has stalled or gone", "look at what reads the gateway's standard error, such as systemd-journald")
	}
	return l
}

// checkInterfaces looks at the named interface, and at those that connections use.
func (g *Gateway) checkInterfaces(found *admin.Findings, s *admin.Status) {
	m := g.Config().Multicast
	if !m.Enabled {
		return
	}
	if m.Interface != "" {
		if err := netcfg.Usable(m.Interface); err != nil {
			found.Fault(admin.CheckInterface, fmt.Sprintf("waiting for multicast.interface: %v", err), admin.RunDoctor)
		}
	}
	checked := map[string]bool{m.Interface: true}
	for _, d := range s.Domains {
		for _, p := range d.Peers {
			if p.Interface == "" || checked[p.Interface] {
				continue
			}
			checked[p.Interface] = true
			if err := netcfg.Usable(p.Interface); err != nil {
				found.Warn(admin.CheckInterface, fmt.Sprintf("multicast cannot work: %v", err), admin.RunDoctor)
			}
		}
	}
	isOpen := func(i mapnet.InterfaceStatus) bool { return i.ReportPort != 0 }
	hasPort := func(i mapnet.InterfaceStatus) bool { return int(i.ReportPort) == m.ReportPort }
	if m.ReportPort != 0 && slices.ContainsFunc(s.Interfaces, isOpen) && !slices.ContainsFunc(s.Interfaces, hasPort) {
		found.Warn(admin.CheckMulticast, fmt.Sprintf("multicast.report_port %d is taken, and a firewall may drop the reports to the port in use instead", m.ReportPort),
			fmt.Sprintf("ss -lnup 'sport = :%d'; stop that program, and restart", m.ReportPort))
	}
}

func (g *Gateway) checkListeners(found *admin.Findings) {
	for _, l := range g.listen.all() {
		fix := fmt.Sprintf("give the host that address, or change %s and restart", l.key)
		socket, err := l.state()
		switch {
		case err != nil:
			found.Fault(admin.CheckListener, fmt.Sprintf("waiting for the address of %s: %v", l.key, err), fix)
		case socket != nil && hasGone(l.addrPort().Addr()):
			found.Fault(admin.CheckListener, fmt.Sprintf("%s is bound to %s, an address that the host no longer has", l.key, l), fix)
		}
	}
}

// hasGone asks the kernel whether an address can still be bound. A socket outlives its address.
func hasGone(addr netip.Addr) bool {
	if addr.IsUnspecified() || addr.IsLoopback() {
		return false
	}
	probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err == nil {
		probe.Close()
	}
	return errors.Is(err, syscall.EADDRNOTAVAIL)
}

func (g *Gateway) checkCertificate(found *admin.Findings, now time.Time) {
	certificate := g.settings.Load().certificate
	if certificate == nil || certificate.Leaf == nil {
		return
	}
	const fix = "renew security.tls_cert, then systemctl reload mapgw"
	switch c := certificate.Leaf; {
	case now.After(c.NotAfter):
		found.Fault(admin.CheckCertificate, "terminals cannot trust this gateway: its certificate expired at "+c.NotAfter.Format(time.RFC3339), fix)
	case now.Before(c.NotBefore):
		found.Fault(admin.CheckCertificate, "terminals cannot trust this gateway: its certificate is not valid before "+c.NotBefore.Format(time.RFC3339),
			"set the clock, or "+fix)
	case c.NotAfter.Sub(now) < renewalTime:
		found.Warn(admin.CheckCertificate, "the certificate for terminals expires at "+c.NotAfter.Format(time.RFC3339), fix)
	}
}

// clusterRemedies are by words of the problem.
var clusterRemedies = []struct{ words, fix string }{
	{"waiting for an address", "bring the interface up with an address that is not link-local, or set cluster.bind"},
	{"cannot join", "start the gateways in cluster.join, give all the same key, and open TCP and UDP cluster.port between them"},
	{"its own name", "set another name in one of their files, and restart it"},
	{"different domain parameters", "give [[domain]] the same limits everywhere; they merge once one side is empty"},
	{"max_height", "raise max_height or cluster.fanout"},
	{"does not take MAP calls", "check that gateway's listen.map, key and firewall"},
	{"is left out", "run releases with the same gossip format"},
}

func clusterRemedy(problem string) string {
	for _, r := range clusterRemedies {
		if strings.Contains(problem, r.words) {
			return r.fix
		}
	}
	return admin.ShowLog
}

// Headline sums the gateway's health up in one line, for a service manager.
func (g *Gateway) Headline() string {
	ctx, cancel := context.WithTimeout(context.Background(), statusInterval)
	defer cancel()
	s, err := g.Status(ctx)
	if err != nil {
		return "degraded: " + err.Error()
	}
	line := "serving"
	if faults := s.Faults(); len(faults) > 0 {
		line = "degraded: " + strings.Join(faults, "; ")
	}
	for _, f := range s.Findings {
		switch {
		case f.Check == admin.CheckReload:
			line += "; reload refused: " + s.RefusedReload
		case f.Severity == netcfg.Warning && f.Check != admin.CheckCalls: // Those are the callers' trouble.
			line += "; warning: " + f.Summary
		}
	}
	return strings.ReplaceAll(line, "\n", "; ")
}

// Alive returns nil if every domain answers. One that has ended in a stop counts as
// alive, so that a watchdog lets the others drain.
func (g *Gateway) Alive(ctx context.Context) error {
	for _, d := range g.allDomains() {
		if _, err := d.Status(ctx); err != nil && (g.ctx.Err() == nil || ctx.Err() != nil) {
			return fmt.Errorf("domain %s: %w", d.Name(), err)
		}
	}
	return nil
}
