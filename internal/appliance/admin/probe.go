package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/text"
	"github.com/mapgw/mapgw/multicast/probe"
)

// A Prober tests the multicast paths of a domain, or of the first if the name
// is empty. It is the handler of POST /probe?domain=NAME.
type Prober func(ctx context.Context, domain string) (probe.Result, error)

func (p Prober) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// A probe makes every node send, so no other site's page may start one.
	if err := http.NewCrossOriginProtection().Check(r); err != nil {
		http.Error(w, err.Error(), http.StatusForbidden)
		return
	}
	switch result, err := p(r.Context(), r.URL.Query().Get("domain")); {
	case errors.Is(err, probe.ErrBusy):
		http.Error(w, err.Error(), http.StatusTooManyRequests)
	case err != nil:
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
	default:
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		_ = json.NewEncoder(w).Encode(result) // it fails only if the client has gone
	}
}

// Probe has the gateway whose admin listener is at HOST:PORT run a probe.
func Probe(ctx context.Context, hostport, domain string) (probe.Result, error) {
	const longestResult, longestError = 16 << 20, 400
	var result probe.Result
	where := url.URL{Scheme: "http", Host: hostport, Path: "/probe", RawQuery: url.Values{"domain": {domain}}.Encode()}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, where.String(), nil)
	if err != nil {
		return result, err
	}
	// A transport of our own: a proxy from the environment cannot reach a LAN's gateways.
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return result, fmt.Errorf("no gateway's listen.admin answers at %s: %w", hostport, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(io.LimitReader(resp.Body, longestError))
		return result, fmt.Errorf("%s ran no probe (%s): %s", hostport, text.Escape(resp.Status), text.Escape(strings.TrimSpace(string(body))))
	}
	if err := json.NewDecoder(io.LimitReader(resp.Body, longestResult)).Decode(&result); err != nil {
		return result, fmt.Errorf("the answer of %s is not the result of a probe: %w", hostport, err)
	}
	if !result.Group.IsValid() {
		return result, fmt.Errorf("the answer of %s is not the result of a probe: it names no group", hostport)
	}
	return result, nil
}
