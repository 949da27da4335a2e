package viewer

import (
	"net/http"
	"testing"

	"github.com/coder/websocket"

	"github.com/mapgw/mapgw/internal/codec/rfb"
)

func TestTheWebSocketCarriesRFB(t *testing.T) {
	f := newFixture(t, Config{Password: "secret"})
	//nolint:bodyclose // the socket owns the body
	socket, _, err := websocket.Dial(t.Context(), "ws://"+f.web+"/websockify", &websocket.DialOptions{Subprotocols: []string{"binary"}})
	must(t, err)
	w, err := f.connect(websocket.NetConn(t.Context(), socket, websocket.MessageBinary), "secret", rfb.EncodingTight)
	must(t, err)
	w.catchUp()
	if socket.Subprotocol() != "binary" || !f.Status().Viewers[0].Web {
		t.Errorf("subprotocol %q, status %+v", socket.Subprotocol(), f.Status())
	}
	must(t, w.conn.Close())
	f.awaitLog("viewer left")
}

func TestOtherSitesAreKeptOut(t *testing.T) {
	f := newFixture(t, Config{Names: []string{"class.example"}, Origins: []string{"https://novnc.example/"}})
	for _, c := range []struct {
		host, origin string
		want         int
	}{
		{f.web, "http://" + f.web, http.StatusSwitchingProtocols},
		{"[::1]:80", "", http.StatusSwitchingProtocols},
		{"localhost:80", "http://localhost:80", http.StatusSwitchingProtocols},
		{"Class.example", "https://class.example", http.StatusSwitchingProtocols},
		{f.web, "https://novnc.example", http.StatusSwitchingProtocols},
		{f.web, "http://novnc.example", http.StatusForbidden},
		{f.web, "http://other.example", http.StatusForbidden},
		{f.web, "http://127.0.0.1:1", http.StatusForbidden},
		{f.web, "null", http.StatusForbidden},
		{"rebound.example:80", "http://rebound.example:80", http.StatusMisdirectedRequest},
		{"localhost.example", "", http.StatusMisdirectedRequest},
	} {
		request, err := http.NewRequest(http.MethodGet, "http://"+f.web, nil)
		must(t, err)
		request.Host = c.host
		request.Header = http.Header{
			"Origin": {c.origin}, "Connection": {"Upgrade"}, "Upgrade": {"websocket"},
			"Sec-Websocket-Version": {"13"}, "Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="},
		}
		response, err := http.DefaultClient.Do(request)
		must(t, err)
		response.Body.Close()
		if response.StatusCode != c.want {
			t.Errorf("host %q, origin %q: got %s, want %d", c.host, c.origin, response.Status, c.want)
		}
	}
}
