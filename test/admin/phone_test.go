//go:build system

package admin

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/mapgw/mapgw/internal/appliance/admin"
	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/mcs"
)

// troubled is a cluster in which gw8 hears no multicast, and another gateway has stopped.
func troubled(fanout, size int) *admin.Status {
	s := cluster(fanout, numbered(size)...)
	s.Missing = []admin.Absentee{{Name: "annex", Address: netip.MustParseAddr("192.0.2.200"), LastSeen: time.Now().Add(-time.Hour), Domains: []string{"ops"}}}
	d := &s.Domains[0]
	for i := range 3 {
		d.MCS.Connections = append(d.MCS.Connections, mcs.ConnectionStatus{
			Peer: fmt.Sprintf("[2001:db8:4b1d:7:58c2:91ff:fe3a:%d]:50214", 7701+i), Scheme: "t123", Version: 2, Queued: int64(i) * 40_000, Since: time.Now(),
		})
	}
	d.ChannelList = []mcs.ChannelStatus{
		{ID: 7, Kind: "static", Joined: 12, Peers: []string{d.MCS.Connections[0].Peer, d.MCS.Connections[1].Peer}},
		{ID: 1204, Kind: "private", Joined: 1, Peers: []string{d.MCS.Connections[2].Peer}},
	}
	d.Groups = []mapnet.GroupStatus{{Channel: 7, Address: netip.MustParseAddrPort("239.192.14.9:1504")}}
	d.Flows = []mapnet.FlowStatus{{Channel: 7, Path: mapnet.Multicast}}
	s.Derive()
	return s
}

func TestPageShowsTheTroubleFirstOnAPhone(t *testing.T) {
	s, b := newStage(t, troubled(3, 8)), newBrowser(t)
	b.open(s.URL)
	b.awaitText("#health", "with warnings")
	b.awaitText("#tiles div", "Worst lossno multicastat gw8")
	b.awaitText("#tiles div", "Nodes8 of 9")
	b.awaitText("#rows tr:first-child", "missing for 1h0m")
	b.awaitText("#terminals tbody tr:first-child", "7703]:50214")
	b.awaitText("#channels tbody tr:first-child", "7 staticmulticast239.192.14.9")
	b.awaitText("#channels tbody tr:first-child", "10 more")
	b.wholePicture("trouble")

	run(b, chromedp.EmulateViewport(390, 664))
	for _, shape := range [][2]int{{3, 8}, {1, 9}, {16, 100}} {
		s.status.Store(troubled(shape[0], shape[1]))
		b.awaitCount("#tree .node", shape[1]+1)
		for _, trouble := range []string{"missing from the cluster: annex", "gw8: multicast has stopped arriving"} {
			b.await(`$$("#faults li").some((e) => e.textContent.includes(%q) && e.getBoundingClientRect().bottom <= innerHeight)`, trouble)
		}
		b.await(`$$("main td, main .node, main li, main dd").every((e) => e.getBoundingClientRect().right <= innerWidth)`)
		b.await(`document.documentElement.scrollWidth <= innerWidth && $("#tree").scrollWidth <= $("#tree").clientWidth`)
		b.wholePicture(fmt.Sprint("phone", shape[1]))
	}
	run(b, chromedp.Click(`#faults [data-node="gateway gw8"] button`))
	b.awaitText("#detail h2", "gw8")
}
