package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// Fetch asks the gateway whose admin listener is at HOST:PORT for its status.
func Fetch(ctx context.Context, hostport string) (Status, error) {
	var s Status
	where := url.URL{Scheme: "http", Host: hostport, Path: "/status"}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, where.String(), nil)
	if err != nil {
		return s, err
	}
	// A transport of our own: a proxy from the environment cannot reach a LAN's gateways.
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return s, fmt.Errorf("no gateway's listen.admin answers at %s: %w", hostport, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(io.LimitReader(resp.Body, 200))
		return s, fmt.Errorf("%s answered %s: %s", &where, plain(resp.Status), plain(strings.TrimSpace(string(body))))
	}
	if err := json.NewDecoder(resp.Body).Decode(&s); err != nil {
		return s, fmt.Errorf("%s is not a gateway's status: %w", &where, err)
	}
	if s.Name == "" || len(s.Domains) == 0 {
		return s, fmt.Errorf("%s is not a gateway's status: it lacks a name or a domain", &where)
	}
	return s, nil
}
