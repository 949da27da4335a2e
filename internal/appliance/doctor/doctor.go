// Package doctor examines a host, and the gateway on it if one runs, for what
// keeps multicast from working. It changes nothing, and sends nothing but name
// look-ups and a request for the gateway's status.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/appliance/config"
	"github.com/mapgw/mapgw/multicast"
	"github.com/mapgw/mapgw/netcfg"
)

// ServiceConfig is the file that the packaged service reads.
const ServiceConfig = "/etc/mapgw/mapgw.toml"

// statusTimeout lets a gateway say which of its domains does not answer.
const statusTimeout = 7 * time.Second

// Options say what to examine.
type Options struct {
	// File is the configuration. With none, the host is judged as a place for a
	// gateway on the LAN with the default ports and pool.
	File string
	// Admin is the HOST:PORT of a gateway that must answer. The default is the
	// configuration's address, and it is then no fault if nothing answers.
	Admin string
	// Listen is how long to wait for an IGMP or MLD query. The default is to wait
	// briefly, and only if multicast has failed.
	Listen time.Duration
}

// An exam is one run. Its checks add findings in the order in which to mend them.
type exam struct {
	Options
	cfg      *config.Config
	status   *admin.Status // nil if no gateway answered
	stuck    bool          // one runs, but gave no status
	choice   netcfg.Choice // zero if there is none
	findings []netcfg.Finding
}

// Examine runs every check that applies.
func Examine(ctx context.Context, o Options) Report {
	e := &exam{Options: o, cfg: config.Default()}
	if e.checkConfig() {
		e.fetchStatus(ctx)
		e.checkKeys()
		e.checkPorts()
		e.checkNetwork(ctx)
		e.checkFirewall()
		e.checkGateway()
		e.checkPaths(ctx)
	}
	return newReport(e.findings)
}

func (e *exam) ok(check, summary string) { e.add(check, netcfg.OK, summary, "", "") }

func (e *exam) add(check string, s netcfg.Severity, summary, cause, fix string) {
	e.findings = append(e.findings, netcfg.Finding{Check: check, Severity: s, Summary: summary, Cause: cause, Fix: fix})
}

func (e *exam) file() string { return quote(cmp.Or(e.File, ServiceConfig)) }

func (e *exam) checkConfig() bool {
	if e.File == "" {
		e.ok("config", "no file is named, so the default ports and pool are assumed")
		return true
	}
	cfg, err := config.Load(e.File)
	if err != nil {
		e.add("config", netcfg.Fault, "the configuration cannot be used, so nothing else was checked",
			strings.ReplaceAll(err.Error(), "\n", "; "), "mapgw check --config "+e.file())
		return false
	}
	e.cfg = cfg
	if e.confined() {
		e.ok("config", e.File+" is valid, and keeps MAP off the network")
	} else {
		e.ok("config", e.File+" is valid")
	}
	return true
}

// confined reports whether the configuration lets no other host be a MAP peer.
func (e *exam) confined() bool {
	c := e.cfg
	remote := slices.ContainsFunc(c.Peers(), func(peer string) bool {
		if _, _, err := net.SplitHostPort(peer); err != nil {
			peer = net.JoinHostPort(strings.Trim(peer, "[]"), "0")
		}
		return !config.IsLoopback(peer)
	})
	return e.File != "" && !remote && (c.Listen.MAP == "" || config.IsLoopback(c.Listen.MAP))
}

func (e *exam) checkNetwork(ctx context.Context) {
	c := e.cfg
	if !c.Multicast.Enabled {
		e.ok("interface", "multicast is turned off in the configuration")
		return
	}
	name := c.Multicast.Interface
	why := ""
	switch {
	case name != "":
	case e.status != nil && e.status.Choice.Interface != "":
		name = e.status.Choice.Interface
		why = e.status.Choice.Why
	case e.confined():
		name = "lo"
		why = "no peer can be on another host"
	}
	choice, err := netcfg.Choose(ctx, name, c.Peers())
	if err == nil {
		e.choice = choice
		name = choice.Interface.Name
		e.ok("choice", fmt.Sprintf("multicast uses %s (%s): %s", name, choice.Address, cmp.Or(why, choice.Why)))
	} else if name == "" {
		// A gateway that only answers calls uses the interface of each.
		severity := netcfg.Warning
		if len(c.Peers()) > 0 || c.Cluster.Enabled {
			severity = netcfg.Fault
		}
		e.add("choice", severity, "no interface can be chosen for multicast, and multicast.interface names none", err.Error(), "ip -brief address")
		return
	}
	e.applyFallback()
	needs := netcfg.Needs{Interface: name, Pools: c.Multicast.Groups, Peers: c.Peers(), ReceiveBuffer: multicast.DefaultReceiveBuffer}
	if e.status != nil && len(e.status.Interfaces) > 0 {
		needs.ReceiveBuffer = 0 // the gateway tells what it really got
	}
	for _, f := range netcfg.Check(ctx, needs) {
		if f.Check == "interface" && strings.HasPrefix(f.Fix, "ip link set") && c.Host.LinkUp && e.status == nil {
			f.Severity = netcfg.Warning
			f.Cause = "the gateway is not running; host.link_up will mend this when it starts"
		}
		e.findings = append(e.findings, f)
	}
}

// applyFallback has the checks use the IPv6 pool, if the gateway has no other on the chosen interface.
func (e *exam) applyFallback() {
	m := &e.cfg.Multicast
	if !m.FallsBack() || !e.onLAN() {
		return
	}
	if ipv6, _ := netcfg.IPv6Only(e.choice.Interface); ipv6 { // the checks that follow report a silent kernel
		m.Groups = m.Pools()[len(m.Groups):]
	}
}

// onLAN reports whether multicast leaves this host.
func (e *exam) onLAN() bool {
	return e.choice.Interface != nil && e.choice.Interface.Flags&net.FlagLoopback == 0
}

// pool returns the preferred range of group addresses.
func (e *exam) pool() netip.Prefix { return e.cfg.Multicast.Groups[0] }

// quote makes a word safe to paste into a shell.
func quote(s string) string {
	if s != "" && strings.Trim(s, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:") == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
