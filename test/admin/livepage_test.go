//go:build system

package admin

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// tunnel brings a gateway's admin port to the test's loopback, as ssh -L would.
func tunnel(t *testing.T, g *rig.Gateway) string {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: g.Admin.String()})
	proxy.Transport = &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, network, _ string) (net.Conn, error) { return g.Dial(ctx, network, g.Admin) },
	}
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	return server.URL
}

// With -pictures, this makes docs/dashboard.png.
func TestPageFollowsRealGateways(t *testing.T) {
	site := newCluster(t, 3, "studio", "floor-1", "floor-2", "floor-3", "lab", "lobby", "annex", "theatre")
	top, lossy, cut := site.Gateways[0], site.Gateways[2], site.Gateways[6]
	s := site.Stream(0, rig.Bulk)
	s.WarmUp(site.Except(0)...)
	s.Trickle()
	lossy.Lose(0.01)
	cut.Lose(0.005)

	b := newBrowser(t)
	run(b, chromedp.EmulateViewport(1360, 636, chromedp.EmulateScale(1.5)))
	b.open(tunnel(t, top))
	b.awaitCount("#tree .link.multicast", 7)
	b.awaitCount("#tree .node", 8)
	b.await(`/loss/.test($('#tree [data-node="gateway floor-2"]').textContent)`)
	run(b, chromedp.Click(`#tree [data-node="gateway annex"]`))
	// A chart is 304 wide for the first 30 s.
	awaitChart := func(width int) { b.await(`$("#detail .area").getBBox().width > %d`, width) }
	awaitChart(150)
	cut.DropMulticast()
	b.awaitText("#detail p", "unicast (multicast ")
	b.awaitCount("#tree .link.unicast", 1)
	awaitChart(275)
	b.picture("dashboard")

	s.Finish()
	top.Stop()
	b.awaitText("#silent", "The gateway is not answering")
}
