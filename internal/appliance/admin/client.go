package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/mapgw/mapgw/internal/codec/text"
)

const longestStatus, longestRefusal = 256 << 20, 400

// Fetch asks the gateway whose admin listener is at HOST:PORT for its status.
func Fetch(ctx context.Context, hostport string) (Status, error) {
	var s Status
	body, err := call(ctx, http.MethodGet, url.URL{Host: hostport, Path: "/status"}, http.StatusOK)
	if err != nil {
		return s, err
	}
	defer body.Close()
	if err := json.NewDecoder(io.LimitReader(body, longestStatus)).Decode(&s); err != nil {
		return s, fmt.Errorf("http://%s/status is not a gateway's status: %w", hostport, err)
	}
	if s.Name == "" || len(s.Domains) == 0 {
		return s, fmt.Errorf("http://%s/status is not a gateway's status: it lacks a name or a domain", hostport)
	}
	if s.Findings == nil { // The first release has none.
		s.Findings = s.diagnose()
	}
	return s, nil
}

// An AnswerError is an answer with another status code than the one that was wanted.
type AnswerError struct {
	Code int
	text string
}

func (e *AnswerError) Error() string { return e.text }

// call returns the body of an answer with the wanted code, which the caller must close.
func call(ctx context.Context, method string, where url.URL, want int) (io.ReadCloser, error) {
	where.Scheme = "http"
	req, err := http.NewRequestWithContext(ctx, method, where.String(), nil)
	if err != nil {
		return nil, err
	}
	// A transport of our own: a proxy from the environment cannot reach a LAN's gateways.
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("no gateway's listen.admin answers at %s: %w", where.Host, err)
	}
	if resp.StatusCode != want {
		defer resp.Body.Close()
		why, _ := io.ReadAll(io.LimitReader(resp.Body, longestRefusal))
		return nil, &AnswerError{resp.StatusCode, fmt.Sprintf("%s answered %s: %s", where.Host, text.Escape(resp.Status), text.Escape(strings.TrimSpace(string(why))))}
	}
	return resp.Body, nil
}
