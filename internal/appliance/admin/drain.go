package admin

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/mapgw/mapgw/internal/codec/text"
)

// DrainTimeout is how long a gateway gives a drain that it is asked for.
const DrainTimeout = 20 * time.Second

// A DrainAction begins or ends a gateway's time as a leaf.
type DrainAction string

const (
	DrainBegin DrainAction = "begin"
	DrainUndo  DrainAction = "undo"
)

// A Drainer returns when the action is done. It is the handler of POST /drain?action=ACTION.
type Drainer func(ctx context.Context, action DrainAction) error

func (drain Drainer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	action := DrainAction(r.URL.Query().Get("action"))
	if action != DrainBegin && action != DrainUndo {
		http.Error(w, fmt.Sprintf("action: %q is not begin or undo", action), http.StatusBadRequest)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), DrainTimeout)
	defer cancel()
	if err := drain(ctx, action); err != nil {
		http.Error(w, text.Quote(err.Error()), http.StatusConflict)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// Drain has the gateway whose admin listener is at HOST:PORT take the action.
func Drain(ctx context.Context, hostport string, action DrainAction) error {
	query := url.Values{"action": {string(action)}}
	body, err := call(ctx, http.MethodPost, url.URL{Host: hostport, Path: "/drain", RawQuery: query.Encode()}, http.StatusNoContent)
	if err != nil {
		return err
	}
	return body.Close()
}

// Survival says whether terminals at the other gateways of a domain would outlive the loss of
// any one. The first release gives none.
type Survival struct {
	Survives bool   `json:"survives"`
	Reason   string `json:"reason"` // why not
	// Repairs counts those that the gateway has taken part in, planned moves included.
	Repairs uint64 `json:"repairs"`
}

// String returns the verdict as a phrase, or nothing if there is none.
func (s Survival) String() string {
	switch {
	case s.Survives:
		return "can survive the loss of a gateway"
	case s.Reason != "":
		return "cannot survive the loss of a gateway: " + s.Reason
	}
	return ""
}
