package admin

import (
	"net/http"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
	"github.com/mapgw/mapgw/netcfg"
)

// A cluster's connection shows among the peers even if it has no multicast protocol.
func TestConnectionWithNoMulticastProtocolIsNoFailingPath(t *testing.T) {
	s, d := sound()
	west := &d.Peers[2]
	west.Interface = ""
	d.Flows[0] = mapnet.FlowStatus{Channel: 7, Sender: 1001, Path: mapnet.Local, To: d.Flows[0].To[1:]}
	expectOnly(t, "the only receiver", s, netcfg.Warning)
	if d.unheard()[west.Peer] {
		t.Error("it is marked as deaf")
	}
	expect(t, get(t, NewServer(configFor(s)), "/metrics", http.StatusOK),
		`^mapgw_peer_on_unicast{domain="ops",peer="gw4"} 0$`, `^mapgw_peer_sent_bytes_total{domain="ops",peer="gw4"} 4e\+07$`)

	d.Flows = nil
	s.Derive()
	if c := d.Connections[2]; c.Path != mapnet.Unicast || d.reason(c) != "the two ends have no multicast protocol in common" {
		t.Errorf("with no flow: got %+v, %q", c, d.reason(c))
	}

	d.Peers[0].Interface = ""
	d.Peers[1].Interface = ""
	expectOnly(t, "all of them", s, netcfg.Warning, "no MAP connection has agreed on multicast")
}
