//go:build system

package admin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/mcs"
	"github.com/mapgw/mapgw/multicast/probe"
)

// A stage is an admin server whose gateway the test plays.
type stage struct {
	*httptest.Server
	status  atomic.Pointer[admin.Status] // nil: a domain is stuck
	cut     atomic.Bool
	changes atomic.Int32
}

func newStage(t *testing.T, status *admin.Status) *stage {
	s := &stage{}
	s.status.Store(status)
	server := admin.NewServer(admin.Config{
		Status: func(context.Context) (admin.Status, error) {
			if status := s.status.Load(); status != nil {
				return *status, nil
			}
			return admin.Status{}, errors.New("domain ops: stuck")
		},
		Probe: func(context.Context, string) (probe.Result, error) {
			s.changes.Add(1)
			return probe.Result{}, nil
		},
		Group: func(context.Context, string, mcs.ChannelID, admin.GroupAction) error {
			s.changes.Add(1)
			return nil
		},
		Drain: func(context.Context, admin.DrainAction) error {
			s.changes.Add(1)
			return nil
		},
		Names:  func() []string { return nil },
		Logger: slog.Default(),
	})
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.cut.Load() {
			panic(http.ErrAbortHandler)
		}
		server.Handler.ServeHTTP(w, r)
	}))
	t.Cleanup(s.Close)
	return s
}

// cluster returns the status of the first of these gateways. Every seventh is on unicast.
func cluster(fanout int, names ...string) *admin.Status {
	s := &admin.Status{Name: names[0], Version: "v1.0.0", Started: time.Now(), Domains: []admin.Domain{{MCS: admin.MCS{Name: "ops", Top: true}}}}
	for i, name := range names {
		position, path, reason := admin.DomainPosition{Domain: "ops"}, "multicast", ""
		if i > 0 {
			position.Parent = names[(i-1)/fanout]
		}
		if i%7 == 0 {
			path, reason = "unicast", "multicast has stopped arriving"
		}
		s.Cluster = append(s.Cluster, admin.Member{
			Name: name, Address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)}), 1504), Positions: []admin.DomainPosition{position},
			Summary: fmt.Appendf(nil, `{"domains": [{"name": "ops", "path": %q, "reason": %q, "traffic": {"%s_in": 2.5e6, "loss": 0.002}}]}`, path, reason, path),
		})
	}
	s.Derive()
	return s
}

func numbered(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprint("gw", i+1))
	}
	return names
}

func TestPageDrawsTreesOfEverySize(t *testing.T) {
	s, b := newStage(t, cluster(16, "gw1")), newBrowser(t)
	b.open(s.URL)
	for _, n := range []int{1, 2, 13, 30, 100} {
		s.status.Store(cluster(16, numbered(n)...))
		b.awaitCount("#tree .node", n)
		b.awaitCount("#rows tr", n)
		b.awaitCount("#tree .link.unicast", (n-1)/7)
		b.awaitCount("#tree .link.multicast", n-1-(n-1)/7)
		b.await(`$$("#tree .box, #tree .wheel .mark").map((e) => e.getBoundingClientRect()).every((p, i, all) =>
			all.slice(i + 1).every((q) => Math.abs(p.x - q.x) >= 8 || Math.abs(p.y - q.y) >= 8))`)
		b.await(`$("#tree").scrollWidth <= $("#tree").clientWidth`)
		b.picture(fmt.Sprint("size", n))
	}
	b.await(`getComputedStyle($("#tree .link.unicast")).strokeDasharray !== getComputedStyle($("#tree .link.multicast")).strokeDasharray`)
	b.await(`getComputedStyle($("#tree .link.unicast")).stroke !== getComputedStyle($("#tree .link.multicast")).stroke`)

	run(b, chromedp.Click(`#tree [data-node="gateway gw99"] .mark`))
	b.awaitText("#detail", "Below gw7: unicast (multicast has stopped arriving)")
	b.await(`$("#detail .curve.unicast").getTotalLength() > 0 && !$("#detail .curve.loss")`)
	run(b, chromedp.Click(`#tree [data-node="gateway gw98"] .mark`))
	b.await(`$("#detail .curve.loss")?.getTotalLength() > 0`)
	run(b, chromedp.SendKeys(`#rows [data-node="gateway gw8"] button`, "\r"))
	b.awaitText("#detail h2", "gw8")

	run(b, chromedp.Evaluate[int](`scrollTo(0, 0), 0`))
	for scheme, level := range map[string]string{"light": "> 200", "dark": "< 50"} {
		b.prefer(scheme)
		b.await(`getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] %s`, level)
		b.picture(scheme)
	}
	s.status.Store(cluster(16, numbered(4)...))
	run(b, chromedp.EmulateViewport(400, 1100))
	b.awaitCount("#tree .node", 4)
	b.await(`document.documentElement.scrollWidth <= innerWidth`)
	b.picture("narrow")
}

func TestPageDrawsGossipThatIsNoTree(t *testing.T) {
	status := cluster(16, numbered(5)...)
	for i, parent := range []string{"gw3", "gw2", "gone", "gw5"} {
		status.Cluster[i+1].Positions[0].Parent = parent
	}
	status.Cluster[1].Summary = []byte("not JSON")
	b := newBrowser(t)
	b.open(newStage(t, status).URL)
	b.awaitCount("#tree .node", 5)
	b.awaitCount("#tree .link", 1)
}

func TestPageKeepsNamesAsText(t *testing.T) {
	markup := []string{`<img src=x onerror="window.ran=1">`, `"><script>window.ran=1</script>`, `</title><b>bold</b>&amp;`, "__proto__", strings.Repeat("W", 400)}
	unprintable := []string{"\x1b[2Jred", "abc\u202efed", "bad\xff"}
	status := cluster(16, append(markup, unprintable...)...)
	status.Problems = markup[:3]
	status.Cluster[1].Summary = fmt.Appendf(nil, `{"fault": %q, "domains": [{"name": "ops", "path": %[1]q, "reason": %[1]q}]}`, markup[0])
	status.Domains = append(status.Domains, admin.Domain{MCS: admin.MCS{Name: markup[1]}})
	d := &status.Domains[0]
	d.MCS.Connections = []mcs.ConnectionStatus{{Peer: markup[0], Scheme: "t123"}}
	d.ChannelList = []mcs.ChannelStatus{{ID: 7, Joined: 1, Peers: markup[:1]}}
	d.Dropped = []mcs.DropStatus{{User: 1007, Cause: markup[0], Count: 1}}
	status.Missing = []admin.Absentee{{Name: markup[1]}}
	status.Derive()
	b := newBrowser(t)
	b.open(newStage(t, status).URL)
	b.awaitText("#terminals td", markup[0])
	b.awaitText("#channels td", markup[0])
	b.awaitText("#dropped td", markup[0])
	for _, name := range markup {
		b.awaitText("#rows button", name)
	}
	for _, name := range unprintable {
		b.awaitText("#rows button", strconv.Quote(name))
	}
	b.awaitText("#faults li", markup[2])
	b.awaitText("#health", "degraded")
	b.await(`$$("#tree .name").every((e) => e.getBBox().width < 216) && document.documentElement.scrollWidth <= innerWidth`)
	b.picture("names")
	run(b, chromedp.Click(`nav button:last-child`))
	b.awaitText("#scope", markup[1])
	b.await(`!window.ran && !$("main img, main script, main b, nav script")`)
}

func TestPageSaysWhenTheGatewayIsSilent(t *testing.T) {
	status := cluster(16, numbered(3)...)
	s, b := newStage(t, status), newBrowser(t)
	b.open(s.URL)
	b.awaitText("#health", "healthy")
	s.cut.Store(true)
	b.awaitText("#silent", "The gateway is not answering (no connection)")
	b.awaitCount(".stale #tree .node", 3)
	b.picture("silent")
	s.status.Store(nil)
	s.cut.Store(false)
	b.awaitText("#silent", "domain ops: stuck")
	s.status.Store(status)
	b.await(`$("#silent").hidden && !$(".stale")`)
}

func TestPageOfAnotherSiteGetsNothing(t *testing.T) {
	s, b := newStage(t, cluster(16, "gw1")), newBrowser(t)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html><body>") }))
	defer other.Close()
	named := func(url string) string { return strings.Replace(url, "127.0.0.1", "other.test", 1) }
	attempt := func(script string) bool {
		return run(b, chromedp.Evaluate[bool](fmt.Sprintf(`((admin) => %s)(%q).then((ok) => ok, () => false)`, script, s.URL), chromedp.EvalAwaitPromise))
	}
	const (
		read   = `fetch(admin + "/status").then((r) => r.ok)`
		change = `fetch(admin + "/group?action=remove&channel=7", {method: "POST", mode: "no-cors"}).then((r) => r.ok)`
		probe  = `fetch(admin + "/probe", {method: "POST", mode: "no-cors"}).then((r) => r.ok)`
		load   = `new Promise((onload, onerror) => Object.assign(new Image(), {onload, onerror, src: admin + "/page/icon.svg"})).then(() => true)`
	)
	// Another port of the same host is another origin too.
	for _, site := range []string{other.URL, named(other.URL)} {
		run(b, chromedp.Navigate(site))
		for _, script := range []string{read, change, probe, load} {
			if attempt(script) {
				t.Errorf("%s succeeded in %s", site, script)
			}
		}
		run(b, chromedp.Evaluate[int](fmt.Sprintf(`document.body.innerHTML = '<form method=post action="%s/probe"></form>'; document.forms[0].submit(); 0`, s.URL)))
		lastPage := func() string {
			text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.body.innerText`))
			return text
		}
		lab.Eventually(t, "the form is refused", func() bool { return strings.Contains(lastPage(), "cross-origin request") })
	}
	if n := s.changes.Load(); n != 0 {
		t.Errorf("other sites made %d changes", n)
	}

	run(b, chromedp.Navigate(named(s.URL)+"/status"))
	b.awaitText("body", `does not answer to the name "other.test"`)

	run(b, chromedp.Navigate(s.URL))
	for _, script := range []string{read, change, probe, load} {
		if !attempt(script) {
			t.Errorf("the gateway's own page failed in %s", script)
		}
	}
}
