package gateway

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/mcs/engine"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/netcfg"
)

func healthz(t *testing.T, g *Gateway) (code int, body string) {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + g.Addresses().Admin + "/healthz")
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(text)
}

func awaitFindings(t *testing.T, g *Gateway, what string, holds func(admin.Findings) bool) {
	t.Helper()
	ctx := patient(t)
	for {
		s, err := g.Status(context.Background())
		must(t, err)
		if holds(s.Findings) {
			return
		}
		if ctx.Err() != nil {
			t.Fatalf("no %s, but %+v", what, s.Findings)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// expectFinding waits for a finding with a remedy, and checks that /healthz fails for a fault alone.
func expectFinding(t *testing.T, g *Gateway, severity netcfg.Severity, words string) {
	t.Helper()
	awaitFindings(t, g, words, func(all admin.Findings) bool {
		return slices.ContainsFunc(all, func(f admin.Finding) bool {
			return f.Severity == severity && strings.Contains(f.Summary, words) && f.Fix != ""
		})
	})
	code, body := healthz(t, g)
	failed := code == http.StatusServiceUnavailable && strings.Contains(body, words)
	if failed != (severity == netcfg.Fault) {
		t.Errorf("for the %s %q, /healthz gives %d: %s", severity, words, code, body)
	}
}

func expectRecovery(t *testing.T, g *Gateway) {
	t.Helper()
	awaitFindings(t, g, "recovery", func(all admin.Findings) bool { return len(all.Summaries(netcfg.Fault)) == 0 })
}

func TestAFullGatewayIsUnhealthyUntilATerminalLeaves(t *testing.T) {
	for words, text := range map[string]string{
		"no room under the limit of 6": "limits.connections = 6\n" + ops,
		"max_users = 1":                ops + "max_users = 1",
		"max_channels = 1":             ops + "max_channels = 1",
	} {
		g := start(t, freePorts+text)
		expectRecovery(t, g)
		u := dial(t, g, "")
		if admits(t, g, "") {
			t.Errorf("%s: a second terminal was served", words)
		}
		expectFinding(t, g, netcfg.Fault, words)
		must(t, u.Close(patient(t)))
		expectRecovery(t, g)
	}
}

func TestAPassthroughDomainIsUnhealthyWhileItsServerIsDown(t *testing.T) {
	address := absentPeer(t)
	g := start(t, freePorts+ops+"passthrough = true\nuplink = 't123://"+address+"'")
	admits(t, g, "ops")
	expectFinding(t, g, netcfg.Fault, "connection refused")
	topAt(t, address)
	dial(t, g, "ops")
	expectRecovery(t, g)
}

func TestRefusedCallsAreWarnedOfAtAnyLogLevel(t *testing.T) {
	const quiet = freePorts + "log.level = 'error'\n"
	g := start(t, quiet+"security.allow = ['192.0.2.0/24']\n"+ops)
	admits(t, g, "")
	expectFinding(t, g, netcfg.Warning, "refused for its address (127.0.0.1:")

	g = start(t, quiet+"limits.connections_per_address = 1\n"+ops)
	admits(t, g, "")
	expectFinding(t, g, netcfg.Warning, "refused at a limit")

	g = start(t, quiet+newKeyFile(t, mapnet.GenerateKey()).setting()+ops+"min_version = 3")
	admits(t, g, "opps")
	expectFinding(t, g, netcfg.Warning, `no domain has the selector "opps"`)
	newKeyFile(t, mapnet.GenerateKey()).opens(t, g)
	expectFinding(t, g, netcfg.Warning, "another key")
	start(t, freePorts+ops+"max_version = 2\nuplink = 't123://"+g.Addresses().T123+"'")
	expectFinding(t, g, netcfg.Warning, "could not accept the domain's parameters")

	var later admin.Findings
	g.incidents.report(&later, time.Now().Add(incidentLife+time.Second))
	if len(later) > 0 {
		t.Errorf("these outlive their time: %+v", later)
	}
}

// An incident is known by the words of a warning, which another package may change.
func TestEveryIncidentIsLoggedSomewhere(t *testing.T) {
	var source strings.Builder
	for _, folder := range []string{".", "../../mcs/engine", "../../../map", "../../../map/internal/island"} {
		files, err := filepath.Glob(folder + "/*.go")
		must(t, err)
		for _, file := range files {
			text, err := os.ReadFile(file)
			must(t, err)
			source.Write(text)
		}
	}
	for _, kind := range incidentKinds {
		if !strings.Contains(source.String(), `.Warn("`+kind.message) {
			t.Errorf("nothing warns %q", kind.message)
		}
	}
}

func TestACertificateIsWatchedUntilItsEnd(t *testing.T) {
	cert, key := filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	certify(t, cert, key)
	g := start(t, freePorts+fmt.Sprintf("security = {tls_cert = %q, tls_key = %q}\n", cert, key)+ops)
	expectFinding(t, g, netcfg.Warning, "certificate for terminals expires")
	var early, late admin.Findings
	g.checkCertificate(&early, time.Now().Add(-renewalTime))
	g.checkCertificate(&late, time.Now().Add(2*time.Hour))
	if len(early) != 0 || len(late.Summaries(netcfg.Fault)) != 1 {
		t.Errorf("long before its end: %+v; after it: %+v", early, late)
	}
}

func TestAStuckDomainIsNamed(t *testing.T) {
	g := start(t, freePorts+ops)
	unstuck := make(chan struct{})
	defer close(unstuck)
	(*engine.Domain)(g.allDomains()[0].Domain).Post(func(time.Time) { <-unstuck })
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := g.Status(ctx); err == nil || !strings.Contains(err.Error(), "domain ops does not answer") {
		t.Errorf("the status gives %v", err)
	}
}

func TestStatusListsWhoHasJoinedEachChannel(t *testing.T) {
	g := start(t, freePorts+ops)
	a, b := dial(t, g, ""), dial(t, g, "")
	for _, u := range []*mcs.User{a, b} {
		must(t, u.Join(patient(t), 7))
	}
	private, err := a.Convene(patient(t))
	must(t, err)
	d := await(t, g, func(d admin.Domain) bool { return len(d.ChannelList) == 2 })
	want := fmt.Sprintf("[{7 static 2 [%s %s]} {%d private 0 []}]", d.Connections[0].Peer, d.Connections[1].Peer, private)
	if got := fmt.Sprint(d.ChannelList); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
