package admin

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	mapnet "github.com/mapgw/mapgw/map"
)

func sample(context.Context) (Status, error) {
	return Status{Name: "gw1", Members: []string{"gw1"}, Domains: []Domain{
		{MCS: MCS{Name: "idle", Top: true}, Uplink: Uplink{State: UplinkNone}},
		{
			MCS:    MCS{Name: "ops", Users: 3},
			Uplink: Uplink{State: UplinkDown, Address: "map://top:1504", Error: "said \x1b[2J"},
			MAP: MAP{
				Flows:    []mapnet.FlowStatus{{Channel: 7, Sender: 1001, From: "top:1504", Path: "multicast"}},
				Counters: mapnet.Counters{SavedBytes: 2_500_000},
			},
		},
	}}, nil
}

func get(t *testing.T, source Source, path string, want int) string {
	t.Helper()
	w := httptest.NewRecorder()
	NewServer(source, slog.Default()).Handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	if w.Code != want {
		t.Fatalf("%s: status %d, want %d\n%s", path, w.Code, want, w.Body)
	}
	return w.Body.String()
}

func TestPages(t *testing.T) {
	for path, patterns := range map[string][]string{
		"/":        {`^gateway gw1$`, `^idle +top `, `^ops +7 +1001 .*from top:1504 +multicast`, `2\.5 MB`},
		"/healthz": {`\Adegraded: domain ops: uplink .*map://top:1504 down.*\n\z`},
		"/metrics": {`^mapgw_saved_bytes_total{domain="ops"} 2\.5e\+06$`, `^mapgw_top{domain="idle"} 1$`, `^mapgw_uplink_down{domain="ops"} 1$`, `^go_goroutines `},
	} {
		body := get(t, sample, path, http.StatusOK)
		for _, pattern := range patterns {
			if !regexp.MustCompile("(?m)" + pattern).MatchString(body) {
				t.Errorf("%s lacks %s:\n%s", path, pattern, body)
			}
		}
		if strings.Contains(body, "\x1b") {
			t.Errorf("%s passes a peer's control character on", path)
		}
	}
	get(t, sample, "/other", http.StatusNotFound)
}

func TestJSONIsFlatAndNeverNull(t *testing.T) {
	body := get(t, sample, "/status", http.StatusOK)
	var s struct{ Domains []map[string]json.RawMessage }
	if err := json.Unmarshal([]byte(body), &s); err != nil || strings.Contains(body, "null") {
		t.Fatalf("%v\n%s", err, body)
	}
	for _, key := range []string{"name", "top", "uplink", "users", "parameters", "connections", "flows", "groups", "counters"} {
		if s.Domains[0][key] == nil {
			t.Errorf("a domain lacks %q:\n%s", key, body)
		}
	}
}

func TestAStuckGatewayIsUnhealthy(t *testing.T) {
	stuck := func(context.Context) (Status, error) { return Status{}, errors.New("domain ops: stuck") }
	get(t, stuck, "/healthz", http.StatusServiceUnavailable)
	get(t, stuck, "/metrics", http.StatusInternalServerError)
}

func TestFetch(t *testing.T) {
	fetch := func(h http.Handler) (Status, error) {
		server := httptest.NewServer(h)
		defer server.Close()
		return Fetch(t.Context(), server.Listener.Addr().String())
	}
	if s, err := fetch(NewServer(sample, slog.Default()).Handler); err != nil || s.Domains[1].Flows[0].Sender != 1001 {
		t.Errorf("got %+v, %v", s, err)
	}
	if _, err := fetch(http.NotFoundHandler()); err == nil || !strings.Contains(err.Error(), "404") {
		t.Errorf("another server: %v", err)
	}
}

func TestManualListsEveryMetric(t *testing.T) {
	manual, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range regexp.MustCompile(`mapgw_\w+`).FindAllString(get(t, sample, "/metrics", http.StatusOK), -1) {
		if !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
	}
}

func TestBytes(t *testing.T) {
	for n, want := range map[int64]string{0: "0 B", 999: "999 B", 1000: "1.0 kB", 999_999: "1.0 MB", 1<<63 - 1: "9.2 EB"} {
		if got := Bytes(n); got != want {
			t.Errorf("Bytes(%d) = %s, want %s", n, got, want)
		}
	}
}
