package admin

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/multicast/probe"
)

func TestProbeCarriesResultsAndErrors(t *testing.T) {
	group := netip.MustParseAddrPort("239.192.1.1:1504")
	server := httptest.NewServer(Prober(func(_ context.Context, domain string) (probe.Result, error) {
		return probe.Result{Group: map[string]netip.AddrPort{"a&b": group}[domain]},
			map[string]error{"busy": probe.ErrBusy, "sales": errors.New("no such \x1b domain")}[domain]
	}))
	defer server.Close()
	address := server.Listener.Addr().String()
	if r, err := Probe(t.Context(), address, "a&b"); err != nil || r.Group != group {
		t.Errorf("%+v, %v", r, err)
	}
	for domain, want := range map[string]string{"busy": "429", "sales": "no such", "empty": "names no group"} {
		if _, err := Probe(t.Context(), address, domain); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%s: %q, want %q", domain, err, want)
		}
	}
}

func TestAnotherSitesPageStartsNoProbe(t *testing.T) {
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/probe", nil)
	w := httptest.NewRecorder()
	r.Header.Set("Sec-Fetch-Site", "cross-site")
	Prober(func(context.Context, string) (probe.Result, error) {
		t.Error("the probe ran")
		return probe.Result{}, nil
	}).ServeHTTP(w, r)
	if w.Code != http.StatusForbidden {
		t.Errorf("status %d", w.Code)
	}
}
