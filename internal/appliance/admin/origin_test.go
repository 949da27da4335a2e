package admin

import (
	"net/http"
	"strings"
	"testing"
)

func TestOtherSitesAreKeptOut(t *testing.T) {
	s := sample()
	server := NewServer(configFor(&s))
	at := listen(t, server.Handler)
	ask := func(method, path, host string, want int, headers ...string) {
		t.Helper()
		r, err := http.NewRequestWithContext(t.Context(), method, "http://"+at+path, nil)
		if err != nil {
			t.Fatal(err)
		}
		r.Host = host
		for i := 0; i < len(headers); i += 2 {
			r.Header.Set(headers[i], headers[i+1])
		}
		resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(r)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if resp.StatusCode != want {
			t.Errorf("%s %s, host %s, %q: %s, want %d", method, path, host, headers, resp.Status, want)
		}
		if h := resp.Header; h.Get("Access-Control-Allow-Origin") != "" || h.Get("X-Frame-Options") != "DENY" ||
			h.Get("Cross-Origin-Resource-Policy") != "same-origin" || !strings.Contains(h.Get("Content-Security-Policy"), "frame-ancestors 'none'") {
			t.Errorf("%s %s: headers %v", method, path, h)
		}
	}
	for _, host := range []string{at, "localhost:8000", "LOCALHOST", "[::1]:1505", "[::1]", "192.0.2.2", "GW2.example.net.:1505"} {
		ask("GET", "/status", host, http.StatusOK)
	}
	for pattern := range server.routes() {
		method, path, _ := strings.Cut(strings.NewReplacer("{$}", "", "{file}", "main.js").Replace(pattern), " ")
		for _, host := range []string{"other.example:1505", "localhost.other.example", "127.0.0.1.other.example", "gw2.example.net.other.example"} {
			ask(method, path, host, http.StatusMisdirectedRequest, "Sec-Fetch-Site", "same-origin")
		}
		for _, site := range []string{"cross-site", "same-site"} {
			ask(method, path, at, http.StatusForbidden, "Sec-Fetch-Site", site, "Sec-Fetch-Dest", "empty")
			ask(method, path, at, http.StatusForbidden, "Sec-Fetch-Site", site, "Sec-Fetch-Dest", "iframe")
		}
	}
	ask("GET", "/", at, http.StatusOK, "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document")
	for path, ok := range map[string]int{"/probe": http.StatusOK, "/group?action=remove&channel=7": http.StatusNoContent, "/drain?action=begin": http.StatusNoContent} {
		ask("POST", path, at, ok)
		ask("GET", path, at, http.StatusMethodNotAllowed)
		ask("OPTIONS", path, at, http.StatusMethodNotAllowed, "Origin", "http://other.example", "Access-Control-Request-Method", "POST")
		ask("POST", path, at, http.StatusForbidden, "Origin", "http://other.example")
		ask("POST", path, at, http.StatusForbidden, "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document")
	}
}
