package host

import (
	"bytes"
	"net/http"
	"net/netip"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func TestWaitsForTheAddressToListenOn(t *testing.T) {
	site := rig.NewSite(t, nil)
	h := site.LAN.AddHost("early")
	g := site.Add(h, `
listen = {t123 = "198.51.100.7:1503", map = "198.51.100.7:1504"}
security.insecure = true
`)
	g.Serve()
	code, body, err := g.Get("/healthz")
	rig.Must(t, err)
	if code != http.StatusServiceUnavailable || !bytes.Contains(body, []byte("listen.t123")) || !bytes.Contains(body, []byte("listen.map")) {
		t.Fatalf("/healthz is %d: %s", code, body)
	}

	h.AddAddress(netip.MustParsePrefix("198.51.100.7/24"))
	g.Await("health", func(rig.Status) bool {
		code, _, err := g.Get("/healthz")
		return err == nil && code == http.StatusOK
	})
	for _, address := range []string{"t123://198.51.100.7", "map://198.51.100.7"} {
		_, err := h.Output(rig.Command(t, "pub", "--channel", "7", "--insecure", "--connect", address))
		rig.Must(t, err)
	}
	g.Stop()
}
